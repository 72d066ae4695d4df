# The preprocessed .pt files of TransPose, PIP, PNP or GlobalPose. "train" or "val" in a name sets its split.
name: transpose_pt
_target_: zoo.data.sources.transpose.TransPoseFiles
root: datasets/transpose_pt  # a folder, or one file
