"""Stability, efficiency and the verification of an estimate."""
