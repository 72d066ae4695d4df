name: algtri
summary: AlgTri, confidence-weighted triangulation; cameras alone
_target_: zoo.models.algtri.AlgTri
bone_lengths: given  # or estimated, from each sequence; also where none are given
images: null         # take detections; or the settings of a heatmap network, as in experiment=fusepose_images
frame_step: 1        # score every so many frames
recipes:             # steps are taken only with images
  smoke: {batch: 2, frames: 1}
  quick: {batch: 8, frames: 1, lr: 3e-3}
  bench: {batch: 8, frames: 1, lr: 3e-3}
  paper: {epochs: 15, batch: 8, frames: 1, lr: 1e-4, decay: 1.0, patience: 0}
