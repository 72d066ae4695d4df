# For evaluate only: real recordings, whose sensors beyond the entry's are the reference. See docs/real-sensors.md.
name: recordings
_target_: zoo.recordings.trials.only_for_evaluate
root: datasets/recordings  # a folder with a rig.yaml, or a folder of such folders
only: null       # the names of some of the recordings; by default all
reference: null  # the sites to score, as a list or a named layout; by default all that the entry is not given
seconds: null    # [start,end] to score; by default from the first movement to the end
