# SMPL, for the papers' sensor sites and their position and mesh errors. Register at smpl.is.tue.mpg.de.
_target_: zoo.formats.smpl.read_smpl
path: ???     # the model file as downloaded (.pkl or .npz); published errors use the male one
female: null  # optionally the female model, for the synthetic sensors of female subjects
