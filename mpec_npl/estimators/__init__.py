"""Estimators. Each reads a model through `Model` alone."""
