# DIP-IMU: real sensors on ten people. The test split is s_09 and s_10.
name: dip_imu
_target_: zoo.data.sources.dip.DipImu
root: datasets/dip_imu
trim: 6  # frames dropped at each end of a take, as in TransPose's protocol
