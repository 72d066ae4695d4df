# Rank the runs in MLflow, and write the tables, a report and a side-by-side viewer.
#
#   imu-zoo train -m model=a3gc,gaip seed=0,1,2
#   imu-zoo compare
#   imu-zoo compare 'only.model=[a3gc,gaip]' metric=position_cm out=comparison
#
# Only runs with the same test data, split, body, protocol, mode, noise and sensors are ranked together.
metric: null         # to rank by; by default sip_deg, or mpjpe_mm for camera entries
out: null            # the folder for the files; by default a new one under runs/
overwrite: false     # write into an out= that is not empty

only:                # keep the runs with this value, or with any of a list
  model: null
  data: null         # the test set
  mode: null
  recipe: null

tracking:            # MLflow, at $MLFLOW_TRACKING_URI or else in runs/mlflow.db
  experiment: null   # by default all of them
