"""Monte Carlo studies: specification, runner, store and summaries."""
