"""Large games, whose law of motion is applied one state variable at a time."""
