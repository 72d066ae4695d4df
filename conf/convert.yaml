# Bring a motion file, or a split of a data set, onto the common skeleton, at 60 Hz, with IMUs.
#
#   imu-zoo convert input=walk.bvh output=walk.npz
#   imu-zoo convert input=02_01.amc output=02_01.bvh
#   imu-zoo convert input=odd.bvh output=odd.npz "joints={head: Skull, left_hip: Bone.012}"
#   imu-zoo convert data=demo split=test output=clips
#
# Reads BVH, MVNX, ASF/AMC, AMASS, DIP-IMU, TotalCapture, TransPose and PNP .pt, GAIP .npy and its own .npz.
# Real sensor readings are kept; the others are synthesised. See docs/data.md.
# Writes .npz (arrays), .bvh, .glb (a skinned figure), .csv (joint angles) or .html (the viewer). See docs/outputs.md.
# With data=, it writes the clips that evaluate scores, for outside code. See docs/evaluation.md.
defaults:
  - _self_
  - data: null
  - body: builtin

input: null     # a motion file; or give data= in its place
output: ???     # .npz, .bvh, .glb, .csv or .html; with data=, a new or empty folder
sensors: null   # the readings that an .npz holds: a list of sites or a named layout; by default six
overwrite: false
fps: null       # overrides the file's rate; AMC has none, and is read as 120
sequence: null  # which one, from 0, in a file that holds several
joints: null    # BVH: our joint names to the file's, for those that are not found
up: null        # BVH: x, y, z, -x, -y or -z
unit: null      # BVH: m, dm, cm, mm, inch, foot, cmu, or a length in metres

split: test     # with data=: train, val, test, or all for every clip
noise: 0.0      # with data=: sensor noise, as in evaluate; 1 is realistic
cache: null     # with data=: converted data; by default $ZOO_CACHE or ~/.cache/imu-zoo
