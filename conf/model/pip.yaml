name: pip
summary: PIP without physics, five causal LSTMs with learnt initial states and a path
_target_: zoo.models.pip.PIP
position_noise: [0.04, 0.025]  # metres, on the true leaves and on all true positions in training
initialisers: true  # false starts every LSTM from zeros
hidden: ${.recipes.${recipe.name}.hidden}  # leaves, joints, rotations, velocities, contacts
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
true_start: ${.recipes.${recipe.name}.true_start}  # the share of training windows that start from the truth
acceleration_scale: ${.recipes.${recipe.name}.acceleration_scale}  # accelerations are divided by it
recipes:
  paper:
    {hidden: [256, 256, 256, 256, 64], dropout: 0.4, error: squared, true_start: 1.0, acceleration_scale: 1,
     batch: 256, frames: 200, decay: 1.0, patience: 10}
  quick: &quick
    {hidden: [64, 48, 128, 32, 16], dropout: 0.0, error: distance, true_start: 0.5, acceleration_scale: 10,
     steps: 1200, batch: 48, frames: 8, lr: 4e-3}
  bench: {<<: *quick, hidden: [96, 32, 160, 16, 8], steps: 2300, weight_decay: 0.1}
  smoke: {<<: *quick, hidden: [16, 16, 16, 4, 4], steps: 6, batch: 4, frames: 16, lr: 3e-3}
