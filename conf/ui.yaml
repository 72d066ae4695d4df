# Open the runs in MLflow's web pages, on this machine only. Ctrl-C stops the server.
#
#   imu-zoo ui
#
# If $MLFLOW_TRACKING_URI is already a server, only its link is printed.
port: null           # by default 5000, or the next that is free

tracking:            # MLflow, at $MLFLOW_TRACKING_URI or else in runs/mlflow.db
  experiment: null   # that the link opens; by default the one with the newest run
