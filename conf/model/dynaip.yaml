name: dynaip
summary: DynaIP, causal LSTMs for the velocities and rotations of arms, legs and trunk
_target_: zoo.models.dynaip.DynaIP
hidden: ${.recipes.${recipe.name}.hidden}
context_hidden: ${.recipes.${recipe.name}.context_hidden}
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
true_start: ${.recipes.${recipe.name}.true_start}  # the share of training windows that start from the truth
cosine_halves: ${.recipes.${recipe.name}.cosine_halves}  # 1: the rate falls to zero; 2: and rises again
recipes:
  paper:
    {hidden: 200, context_hidden: 36, dropout: 0.2, error: squared, true_start: 1.0, cosine_halves: 2,
     epochs: 180, batch: 256, frames: 300, lr: 1.2e-3, schedule: cosine, patience: 0}
  quick: &quick
    {hidden: 64, context_hidden: 36, dropout: 0.0, error: distance, true_start: 0.5, cosine_halves: 1,
     steps: 1000, frames: 32}
  bench: {<<: *quick, steps: 2300, weight_decay: 0.1}
  smoke: {<<: *quick, hidden: 8, context_hidden: 4, steps: 6, frames: 16}
