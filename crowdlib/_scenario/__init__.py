"""The validated description of a run: its schema, its YAML, and changes to it."""
