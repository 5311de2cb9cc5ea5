"""What a run leaves: its variables, its file, and numbers that sum it up."""
