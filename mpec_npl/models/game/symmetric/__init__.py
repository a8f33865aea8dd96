"""Games of exchangeable players, solved on the unordered states of the rivals."""
