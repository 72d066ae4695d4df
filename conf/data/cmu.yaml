# The open benchmark: optical motion from the CMU Graphics Lab, with synthetic IMUs.
name: cmu
_target_: zoo.data.sources.acclaim.Cmu
root: datasets/cmu
download: false
url: http://mocap.cs.cmu.edu/allasfamc.zip  # or the folder of a mirror that serves 01/01_01.amc
takes: benchmark       # or all: every take found; subjects outside the benchmark go to training
subjects_at_60_hz: []  # more subjects to read as 60 Hz, besides those known to be
