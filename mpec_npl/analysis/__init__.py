"""Scoring, inference, stability, verification and counterfactuals."""
