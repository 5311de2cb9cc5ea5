"""Many runs of one scenario, on local cores or on a cluster."""
