"""The likelihood of a sample, given the parameters and the CCPs."""
