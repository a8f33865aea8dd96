"""Unobserved types of market: any model, once for each type at that type's own parameters."""
