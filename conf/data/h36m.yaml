# Human3.6M as prepared for learnable triangulation, for camera entries only. Registration needed.
# It has no IMUs: as in FusePose they are the true bone directions, exact unless noise=1 is added.
name: h36m
_target_: zoo.data.sources.h36m.Human36M
root: datasets/h36m
