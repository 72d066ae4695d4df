name: a3gc
summary: A3GC-IP, three stages of graph LSTMs with learnt adjacency and attention
_target_: zoo.models.a3gc.A3GC
attention: true
adaptive: true                 # false: the cells keep a fixed adjacency
position_noise: [0.025, 0.04]  # metres, on the inputs of stages 2 and 3
hidden: ${.recipes.${recipe.name}.hidden}
adjacency: ${.recipes.${recipe.name}.adjacency}  # where it starts: released, mixed or printed
dropout: ${.recipes.${recipe.name}.dropout}
cell_dropout: ${.recipes.${recipe.name}.cell_dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
cell: null   # the name of a zoo.GraphCell to use in place of the paper's
fused: true  # false: the paper's cell runs as its equations under autograd, which is slower
recipes:
  paper: {hidden: [256, 64, 128], adjacency: released, dropout: 0.2, cell_dropout: 0.3, error: squared}
  quick: &quick
    {hidden: [16, 16, 32], adjacency: mixed, dropout: 0.0, cell_dropout: 0.0, error: distance,
     steps: 500, batch: 24, frames: 8, lr: 1e-2, validations: 2}
  bench: {<<: *quick, steps: 1360, batch: 16, frames: 16, validations: 5}
  smoke: {<<: *quick, hidden: [8, 8, 8], dropout: 0.1, cell_dropout: 0.1, steps: 6, batch: 4}
