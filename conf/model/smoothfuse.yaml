name: smoothfuse
summary: SmoothFuse, cameras and up to eight IMUs fused over time by a robust smoother
_target_: zoo.models.smoothfuse.SmoothFuse
sensors: [left_thigh, right_thigh, left_shin, right_shin, left_upper_arm, right_upper_arm, left_forearm, right_forearm]
calibrate: true      # find the tilt of each sensor on its bone from the sequence
accelerations: true  # false: use only the sensors' orientations
bone_lengths: given  # or estimated, from each sequence; also where none are given
images: null         # take detections; or the settings of a heatmap network, as in experiment=fusepose_images
frame_step: 1        # score every so many frames
recipes:             # steps are taken only with images
  smoke: {batch: 2, frames: 1}
  quick: {batch: 8, frames: 1, lr: 3e-3}
  bench: {batch: 8, frames: 1, lr: 3e-3}
  paper: {epochs: 15, batch: 8, frames: 1, lr: 1e-4, decay: 1.0, patience: 0}
