"""Front: the command line, reports, movies and parameter sweeps."""
