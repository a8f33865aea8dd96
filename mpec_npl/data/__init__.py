"""Samples: read from users' tables, or simulated."""
