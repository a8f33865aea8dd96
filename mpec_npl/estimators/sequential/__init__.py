"""Sequential estimators: an operator times a scheme, under one loop."""
