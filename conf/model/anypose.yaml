name: anypose
summary: Our own entry for any layout of real sensors, with root translation
_target_: zoo.models.anypose.AnyPose
hidden: ${.recipes.${recipe.name}.hidden}  # of the networks for the body, for a limb and for the pelvis
dropout: ${.recipes.${recipe.name}.dropout}
real: 0.35      # the share of training windows that are as strapped-on, calibrated sensors would give them
variation: 1.0  # scales the differences between people in training
sitting: 0.4    # the share of the windows with a person standing in place in which they are made to sit
augment: {speed: 1.2, slow: 3.0, deep: 3.0}
recipes:
  quick: &quick {hidden: [128, 96, 48], dropout: 0.1, steps: 600, batch: 32, frames: 192, lr: 4e-3, weight_decay: 0.05}
  bench: {<<: *quick, steps: 480}
  smoke: {hidden: [16, 16, 8], dropout: 0.1}
  # It has no paper: this is the recipe of the weights that come with the package.
  paper: {hidden: [272, 192, 96], dropout: 0.12, steps: 10000, batch: 32, frames: 192, lr: 2.5e-3, weight_decay: 0.1,
          warmup: 0.03, schedule: cosine, clip: 1.0, validations: 4, patience: 0}
