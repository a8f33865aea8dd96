"""A model given by its mapping Ψ(θ, P) alone."""
