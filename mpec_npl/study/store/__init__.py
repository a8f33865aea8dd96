"""A study's folder: one SQLite file of runs and fits."""
