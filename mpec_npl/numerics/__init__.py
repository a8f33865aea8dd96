"""Linear algebra, optimisation and resource limits, free of any economics."""
