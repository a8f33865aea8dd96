"""Discrete games, derived from their primitives."""
