name: tcn_kinematic
summary: Liao et al.'s temporal convolutional encoder and kinematic regression decoder
_target_: zoo.models.tcn_kinematic.TCNKinematic
decoder: full        # or only_regression (no attention), or mlp
window: 16           # frames that give one pose
future: null         # of them after that pose; null: it is in the middle. With 5, online equals offline
blocks: 3            # each halves the frames
vertex_weight: 0.01  # 0: no mesh
keypoint_weight: 1.0
rotation_weight: 0.2
hidden: ${.recipes.${recipe.name}.hidden}
dropout: ${.recipes.${recipe.name}.dropout}
epoch: ${oc.select:.recipes.${recipe.name}.epoch,read}  # the frames that count towards an epoch: those supervised, or all that are read
recipes:
  paper: {hidden: 512, dropout: 0.2, epoch: supervised, epochs: 200, batch: 64, frames: 16,
          decay: 0.96, decay_every: 2000, patience: 0}
  quick: &quick {hidden: 32, dropout: 0.0, steps: 1600, batch: 32}
  bench: {<<: *quick, steps: 1780, batch: 96, lr: 1e-2, weight_decay: 0.1}
  smoke: {hidden: 8, dropout: 0.1}
