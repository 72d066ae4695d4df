# Score a trained entry, or the predictions of outside code, on a data set.
#
#   imu-zoo evaluate ckpt=livepose data=demo
#   imu-zoo evaluate ckpt=runs/NAME/best.ckpt data=hdm05 data.root=DIR mode=online out=scores
#   imu-zoo evaluate predictions=DIR name=my-method data=demo
#
# See docs/evaluation.md.
defaults:
  - _self_
  - data: demo
  - body: builtin
  - trainer: default

ckpt: null           # a checkpoint, a run's folder, a runs:/ or models:/ address, or the name of shipped weights
predictions: null    # in place of ckpt: a folder with a file of poses for each clip that convert data=SET wrote
name: null           # with predictions: what the method is called in reports
sensors: null        # a list of sites or a named layout; by default the checkpoint's own, or six for predictions
split: test          # train, val, test, or all for every clip
protocol: null       # standard (the default for IMU entries), or core15
mode: offline        # or online: the real-time setting
noise: 0.0           # sensor noise; 1 is realistic
simulator: basic     # for camera entries; hard: errors that last and are shared between views, as real ones are
out: null            # the folder for metrics.json and viewer.html; by default a new one under runs/
cache: null          # converted data; by default $ZOO_CACHE or ~/.cache/imu-zoo
workers: 0           # processes that cut batches
pictures: ${oc.decode:${oc.env:ZOO_PICTURES,true}}  # false: no viewer.html and no .png files

tracking:            # MLflow, at $MLFLOW_TRACKING_URI or else in runs/mlflow.db
  enabled: true
  experiment: imu-zoo
  name: null
