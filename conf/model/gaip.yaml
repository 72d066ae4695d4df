name: gaip
summary: GAIP, three stages of graph convolutions and biGRUs, trained against a discriminator
_target_: zoo.models.gaip.GAIP
kernels: 3                     # of each s-GC; 1: the plain adjacency; 0: no s-GC
rotation_weight: 300           # on the mean error of the 6D values
position_weight: 240           # on the mean error of the joints' coordinates, by FK; 0: no position loss
adversarial_weight: 0.5        # 0: no adversarial loss
interval: 4                    # k: the discriminator learns at every k-th step
position_noise: [0.04, 0.025]  # metres, on the inputs of stages 2 and 3 while they train alone
stages_alone: ${.recipes.${recipe.name}.stages_alone}  # the share of the steps before the adversarial phase
stage_frames: ${.recipes.${recipe.name}.stage_frames}  # a window in those steps; null: recipe.frames
hidden: ${.recipes.${recipe.name}.hidden}
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
# The paper has aligned and input; the authors' released code has world and latent.
pelvis: ${oc.select:.recipes.${recipe.name}.pelvis,world}       # aligned: with itself, so it is constant; world: it keeps its readings
residual: ${oc.select:.recipes.${recipe.name}.residual,latent}  # added to a biGRU's output: the s-GC's result (input), or a wider layer on it
recipes:
  paper: {hidden: 256, pelvis: aligned, residual: input, dropout: 0.2, error: squared, stages_alone: 0.5,
          stage_frames: 200, batch: 64, frames: 128, lr: 1e-4, decay: 1.0, patience: 0}
  quick: &quick {hidden: 64, dropout: 0.0, error: distance, stages_alone: 0.3, stage_frames: null, steps: 1000}
  # Trained on shorter windows for this long, the GRUs' states run away on whole sequences.
  bench: {<<: *quick, dropout: 0.1, steps: 730, frames: 40, lr: 3e-3, weight_decay: 0.1}
  smoke: {<<: *quick, hidden: 16, dropout: 0.1, stage_frames: 12, steps: 6}
