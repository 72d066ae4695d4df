name: kinefuse
summary: KineFuse, cameras and eight IMUs fused on a rigid skeleton
_target_: zoo.models.kinefuse.KineFuse
sensors: [left_thigh, right_thigh, left_shin, right_shin, left_upper_arm, right_upper_arm, left_forearm, right_forearm]
calibrate: true      # find the tilt of each sensor on its bone from the sequence; false in the paper
threshold: null      # radians; null: fitted on the validation data. The paper has 0.25
adaptive: true       # false: Algorithm 1 as printed, which passes errors down the limbs
bone_lengths: given  # or estimated, from each sequence; also where none are given
images: null         # take detections; or the settings of a heatmap network, as in experiment=fusepose_images
frame_step: 1        # score every so many frames
recipes:             # steps are taken only with images
  smoke: {batch: 2, frames: 1}
  quick: {batch: 8, frames: 1, lr: 3e-3}
  bench: {batch: 8, frames: 1, lr: 3e-3}
  paper: {epochs: 15, batch: 8, frames: 1, lr: 1e-4, decay: 1.0, patience: 0}
