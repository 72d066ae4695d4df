name: tip
summary: Transformer Inertial Poser, which reads its own earlier estimates; with root translation
_target_: zoo.models.tip.TIP
hidden: ${.recipes.${recipe.name}.hidden}  # of the transformer, its feed-forward layers and the RNN
layers: ${.recipes.${recipe.name}.layers}
heads: ${.recipes.${recipe.name}.heads}
window: ${.recipes.${recipe.name}.window}  # frames
dropout: ${.recipes.${recipe.name}.dropout}
history_dropout: 0.8
history_noise: ${.recipes.${recipe.name}.history_noise}
test_dropout: ${.recipes.${recipe.name}.test_dropout}  # the history's dropout stays on at test
spacing: ${.recipes.${recipe.name}.spacing}  # metres between the candidates for a stationary point
targets: ${.recipes.${recipe.name}.targets}  # local, as in the original, or global
centred: ${.recipes.${recipe.name}.centred}  # rotations as differences from standing, and smaller accelerations
norm_first: ${.recipes.${recipe.name}.norm_first}  # layer normalisation before each sublayer, not after
error: ${.recipes.${recipe.name}.error}      # squared or distance
cycle: ${.recipes.${recipe.name}.cycle}      # steps in which the rate falls and rises again; 0: the recipe's schedule
any_heading: true  # turn each training sequence to a random heading
recipes:
  # 64 sequences of 160 frames are 256 windows.
  paper: {hidden: [256, 1024, 512], layers: 4, heads: 16, window: 40, dropout: 0.1, test_dropout: true, spacing: 0.01,
          history_noise: 0.15, targets: local, centred: false, norm_first: false, error: squared, cycle: 3900,
          epochs: 300, batch: 64, frames: 160, lr: 1e-4, schedule: cosine, clip: 5.0, validations: 30, patience: 0}
  quick: &quick {hidden: [128, 192, 128], layers: 1, heads: 4, window: 8, dropout: 0.0, test_dropout: false, spacing: 0.06,
                 history_noise: 0.8, targets: global, centred: true, norm_first: true, error: distance, cycle: 0,
                 steps: 2000, batch: 20, frames: 16, lr: 2e-3, validations: 1}
  bench: {<<: *quick, steps: 4400}
  smoke: {<<: *quick, hidden: [16, 16, 32], history_noise: 0.15, heads: 2, window: 4, test_dropout: true, spacing: 0.1,
          steps: 6, batch: 4, validations: 2}
