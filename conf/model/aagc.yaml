name: aagc
summary: AAGC-LSTM, one graph LSTM network with learnt adjacency
_target_: zoo.models.aagc.AAGC
loss_weights: true  # the longitudinal weights: legs 1, arms 0.5, torso 0.25
adaptive: true      # false: the cells keep a fixed adjacency
hidden: ${.recipes.${recipe.name}.hidden}
adjacency: ${.recipes.${recipe.name}.adjacency}  # where it starts: released, mixed or printed
dropout: ${.recipes.${recipe.name}.dropout}
cell_dropout: ${.recipes.${recipe.name}.cell_dropout}  # on a cell's state
cell_input_dropout: ${oc.select:.recipes.${recipe.name}.cell_input_dropout,null}  # on its input; null: the same rate
error: ${.recipes.${recipe.name}.error}  # squared or distance
cell: null   # the name of a zoo.GraphCell to use in place of the paper's
fused: true  # false: the paper's cell runs as its equations under autograd, which is slower
recipes:
  paper: {hidden: 512, adjacency: released, dropout: 0.2, cell_dropout: 0.3, cell_input_dropout: 0.2,
          error: squared, decay: 0.96, decay_every: 2000, clip: 1.0}
  quick: &quick {hidden: 32, adjacency: mixed, dropout: 0.0, cell_dropout: 0.0, error: distance, steps: 1200, lr: 1e-2}
  bench: {<<: *quick, steps: 3400}
  smoke: {<<: *quick, hidden: 8, dropout: 0.1, cell_dropout: 0.1, steps: 6}
