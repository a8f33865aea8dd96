"""From a problem, a sample and a method to a scored `Result`."""
