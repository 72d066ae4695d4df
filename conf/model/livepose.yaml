name: livepose
summary: Our own causal entry for real sensors, with root translation
_target_: zoo.models.livepose.LivePose
hidden: ${.recipes.${recipe.name}.hidden}
dropout: 0.1
input_noise: 0.3  # on the standardised features, in training
restyle: 1.0      # scales the variation of people in training
recalibrate: 0.3  # the share of training windows that are as strapped-on, calibrated sensors would give them
augment: {noise: 1.0, speed: 1.25}
recipes:
  quick: &quick {hidden: 256, steps: 1000, batch: 24, frames: 128, lr: 4e-3, weight_decay: 0.1}
  bench: {<<: *quick, steps: 750}
  smoke: {hidden: 32}
  # It has no paper: this is the recipe of the weights that come with the package.
  paper: {<<: *quick, steps: 2600, warmup: 0.05, schedule: cosine, clip: 1.0, validations: 5, patience: 0}
