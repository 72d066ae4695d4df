name: dip
summary: Deep Inertial Poser, a two-layer biLSTM
_target_: zoo.models.dip.DIP
targets: ${.recipes.${recipe.name}.targets}  # local, as in the original, or global
hidden: ${.recipes.${recipe.name}.hidden}
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
sensors: six  # any layout
recipes:
  paper: {hidden: 512, targets: local, dropout: 0.2, error: squared}
  quick: &quick {hidden: 128, targets: local, dropout: 0.1, error: distance, steps: 3000}
  bench: {<<: *quick, targets: global, steps: 4400}
  smoke: {<<: *quick, hidden: 16, steps: 6}
