"""MLflow: the store, a run's record, addresses of checkpoints, the server and its dashboard."""
