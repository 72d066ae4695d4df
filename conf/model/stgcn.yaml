name: stgcn
summary: A spatio-temporal graph network on the skeleton, with any of PyG's convolutions
_target_: zoo.models.stgcn.STGCN
conv: GCNConv  # a class of torch_geometric.nn: GATv2Conv, SAGEConv, GraphConv, ChebConv, ...
conv_args: {}  # its keyword arguments, as in +model.conv_args.heads=2
hidden: ${.recipes.${recipe.name}.hidden}
blocks: ${.recipes.${recipe.name}.blocks}
recipes:
  paper: {hidden: 128, blocks: 6}  # it has no paper: a size for a GPU, with A3GC's schedule
  quick: &quick {hidden: 32, blocks: 3, steps: 1000, lr: 1e-2, weight_decay: 0.1}
  bench: {<<: *quick, steps: 3900}
  smoke: {<<: *quick, hidden: 8, blocks: 2, steps: 6}
