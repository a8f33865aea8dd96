"""The constrained MLE as one nonlinear program, with three routes to IPOPT."""
