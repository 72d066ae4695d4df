name: ggru
summary: G-GRU, the graph GRU baseline in A3GC's three stages
_target_: zoo.models.a3gc.GGRU
position_noise: [0.025, 0.04]  # metres, on the inputs of stages 2 and 3
hidden: ${.recipes.${recipe.name}.hidden}
adjacency: ${.recipes.${recipe.name}.adjacency}  # where the outer layers' starts: released, mixed or printed
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
cell: null   # the name of a zoo.GraphCell to use in place of the paper's
fused: true  # false: the paper's cell runs as its equations under autograd, which is slower
recipes:
  paper: {hidden: [256, 64, 128], adjacency: released, dropout: 0.2, error: squared}
  quick: &quick {hidden: [16, 16, 32], adjacency: mixed, dropout: 0.0, error: distance, steps: 1200, lr: 1e-2}
  # Trained on shorter windows, the state runs away on whole sequences.
  bench: {<<: *quick, steps: 1530, batch: 8, frames: 40}
  smoke: {<<: *quick, hidden: [8, 8, 8], dropout: 0.1, steps: 6}
