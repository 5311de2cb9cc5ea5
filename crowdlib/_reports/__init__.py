"""A result as a summary, a page, a film or a table."""
