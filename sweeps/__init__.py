"""Many runs: plans, Ray start-up, scheduling, and writing to MLflow."""
