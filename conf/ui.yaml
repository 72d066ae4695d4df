# Open the runs in MLflow, sorted by error. The server is for this machine only; Ctrl-C stops it.
#
#   imu-zoo ui
#
# If $MLFLOW_TRACKING_URI is already a server, only the links are printed.
port: null           # by default 5000, or the next that is free

tracking:            # MLflow, at $MLFLOW_TRACKING_URI or else in runs/mlflow.db
  experiment: null   # that the link opens; by default the one with the newest run
