# GAIP's Mixamo-IMU: animations with synthetic IMUs. It has only a test split.
name: mixamo
_target_: zoo.data.sources.gaip.Mixamo
root: datasets/mixamo
