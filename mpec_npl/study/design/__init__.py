"""What a study asks for: its file, cells, methods and fingerprints."""
