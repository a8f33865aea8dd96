"""What a study's fits add up to."""
