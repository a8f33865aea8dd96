"""What an equilibrium implies, and how that changes with the model."""
