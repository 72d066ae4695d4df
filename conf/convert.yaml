# Bring a motion file onto the common skeleton, at 60 Hz, with six IMUs.
#
#   imu-zoo convert input=walk.bvh output=walk.npz
#   imu-zoo convert input=02_01.amc output=02_01.bvh
#   imu-zoo convert input=odd.bvh output=odd.npz "joints={head: Skull, left_hip: Bone.012}"
#
# Reads BVH, MVNX, ASF/AMC, AMASS, DIP-IMU, TotalCapture, TransPose and PNP .pt, GAIP .npy and its own .npz.
# Real sensor readings are kept; the others are synthesised. See docs/data.md.
defaults:
  - _self_
  - body: builtin

input: ???
output: ???     # .npz, .bvh, or .html for the viewer
overwrite: false
fps: null       # overrides the file's rate; AMC has none, and is read as 120
sequence: null  # which one, from 0, in a file that holds several
joints: null    # BVH: our joint names to the file's, for those that are not found
up: null        # BVH: x, y, z, -x, -y or -z
unit: null      # BVH: m, dm, cm, mm, inch, foot, cmu, or a length in metres
