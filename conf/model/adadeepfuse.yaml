name: adadeepfuse
summary: AdaDeepFuse, cameras and eight IMUs fused by an MLP on a rigid skeleton
_target_: zoo.models.adadeepfuse.AdaDeepFuse
hidden: ${.recipes.${recipe.name}.hidden}
layers: 2
residuals: true      # false: as published, an MLP from quaternions to quaternions
alpha: 0.01          # the weight of the loss on rotations
sensors: [left_thigh, right_thigh, left_shin, right_shin, left_upper_arm, right_upper_arm, left_forearm, right_forearm]
calibrate: true      # find the tilt of each sensor on its bone from the sequence; false in the paper
bone_lengths: given  # or estimated, from each sequence; also where none are given
images: null         # take detections; or the settings of a heatmap network, as in experiment=fusepose_images
frame_step: 1        # score every so many frames
recipes:             # windows are long enough to calibrate the sensors in
  smoke: {hidden: 16}
  quick: {hidden: 128, steps: 600, batch: 8, frames: 64, lr: 4e-3}
  bench: {hidden: 256, steps: 1120, batch: 8, frames: 64, lr: 3e-3}
  paper: {hidden: 512, epochs: 15, batch: 16, frames: 128, lr: 1e-3, decay: 0.8, patience: 0}
