"""Variances, identification and tests."""
