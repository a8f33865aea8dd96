"""The replications: run them, and set their figures beside the published ones."""
