# Train an entry, then test its best checkpoint.
#
#   imu-zoo train model=a3gc
#   imu-zoo train model=a3gc data=cmu data.download=true recipe=paper
#   imu-zoo train -m model=a3gc,dip seed=0,1,2
#
# Add --cfg job to see every setting, the chosen entry's and data set's included.
defaults:
  - _self_
  - model: a3gc
  - data: demo
  - body: builtin
  - recipe: quick
  - trainer: default
  - optional fusepose: null  # the switches of a camera entry; experiments set it
  - experiment: null

seed: 0
out: null            # the run's folder; by default a new one under runs/
resume: false        # go on with the interrupted run in out=
init: null           # a checkpoint or a runs:/ or models:/ address to start from; its settings are kept
finetune: null       # a second run from the first one's result; experiments set it
sensors: null        # a list of sites or a named layout, for entries that are not bound to their own
protocol: null       # standard (the default for IMU entries), or core15
mode: offline        # or online: how the test is run
noise: 0.0           # sensor noise on validation and test data; 1 is realistic
simulator: basic     # for camera entries; hard: errors that last and are shared between views, as real ones are
cache: null          # converted data; by default $ZOO_CACHE or ~/.cache/imu-zoo
workers: 0           # processes that cut batches
pictures: ${oc.decode:${oc.env:ZOO_PICTURES,true}}  # false: no viewer.html and no .png files

augment:             # null: the entry's choice, or else the value in brackets
  mirror: null       # swap left and right in half of the windows [true]
  noise: null        # sensor noise; 1 is realistic [0]
  speed: null        # play windows at between 1/speed and speed [1]
  slow: null         # play half of the windows up to this many times as slowly again [1]
  deep: null         # draw windows with sitting, squatting or lying this many times as often [1]

recipe:              # null: the entry's choice for this recipe, or else the recipe's own
  steps: null        # the budget; 0: count it in epochs
  epochs: null
  batch: null        # windows a step, on each process
  frames: null       # frames a window
  lr: null           # Adam's rate
  warmup: null       # the share of the steps over which it rises
  schedule: null     # cosine, or exponential: times decay every decay_every steps (0: every epoch)
  decay: null
  decay_every: null
  weight_decay: null
  clip: null         # the largest gradient norm; 0: no limit
  validations: null  # how many; 0: one an epoch. Each writes last.ckpt
  patience: null     # stop after this many without a gain; 0: never

tracking:            # MLflow, at $MLFLOW_TRACKING_URI or else in runs/mlflow.db
  enabled: true
  experiment: imu-zoo
  name: null         # of the run; by default entry, data, recipe and seed
