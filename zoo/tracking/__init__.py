"""MLflow: the store, a run's record, addresses of checkpoints, and the server."""
