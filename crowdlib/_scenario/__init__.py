"""Scenario: the validated description of a run, its readers, and its grid."""
