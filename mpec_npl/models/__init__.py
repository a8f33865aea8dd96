"""Models: the mapping P = Ψ(θ, P), its derivatives and its equilibrium constraints."""
