# Turn a recording of your own sensors into motion.
#
#   imu-zoo predict input=recording/ rig=rig.yaml output=walk.bvh
#   imu-zoo predict input=table.csv output=walk.npz ckpt=runs/NAME/best.ckpt
#
# imu-zoo inspect writes the rig for a recording. See docs/own-sensors.md,
# and docs/own-cameras.md for recordings with cameras.
input: ???           # a folder or zip archive of devices' exports, an IMU table, an .mvnx or an .npz
output: ???          # .bvh, .glb (a skinned figure), .csv (joint angles), .npz or .html (the viewer); see docs/outputs.md
rig: null            # YAML: which sensor is worn where, the calibration, units and frames
ckpt: null           # a checkpoint, a run's folder, a runs:/ or models:/ address, or shipped weights; by default anypose
sensors: null        # use only these of the recording's: a list of sites or a named layout
height: null         # the subject's, in metres; by default the built-in body's
overwrite: false

cameras:             # with a calibration, input is the folder of per-camera OpenPose folders
  calibration: null  # Pose2Sim or Anipose TOML
  layout: null       # body_25 or body_25b; other layouts are known by their number of keypoints
  fps: null          # of the videos
  person: null       # 0 is the best-seen person, 1 the next, [0,2] two tracks of one; by default the IMUs' wearer, or 0
  imus: null         # an IMU recording, read with rig
  imu_start: null    # its second at the first video frame; by default found from the motion
