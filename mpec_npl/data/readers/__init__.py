"""From users' files to samples, transition matrices and CCPs."""
