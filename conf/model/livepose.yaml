name: livepose
summary: Our own causal entry for real sensors, with root translation
_target_: zoo.models.livepose.LivePose
hidden: ${.recipes.${recipe.name}.hidden}
dropout: 0.1
linear_share: 0.4  # the linear fit's weight in the pose
restyle: 1.5       # scales the variation of people and sensor places in training
recalibrate: 0.25  # the share of training windows that are as an N-pose calibration would give them
augment: {noise: 1.0, speed: 1.25}
recipes:
  quick: &quick {hidden: 256, steps: 2000, batch: 24, frames: 32, lr: 4e-3, weight_decay: 0.05}
  bench: {<<: *quick, steps: 5000}
  smoke: {hidden: 32}
  # It has no paper: this is the recipe of the weights that come with the package.
  paper: {<<: *quick, steps: 5000, warmup: 0.03, schedule: cosine, clip: 1.0, validations: 4, patience: 0}
