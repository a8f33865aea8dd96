"""One model, every estimator."""
