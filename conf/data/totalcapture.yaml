# TotalCapture as the DIP authors prepared it: real sensors on five people, with SMPL poses.
name: totalcapture
_target_: zoo.data.sources.dip.TotalCapture
root: datasets/totalcapture
finetune: false     # false: all of it is the test split; true: train and validate on s1-s3, test on s4 and s5
remove_mean: false  # subtract each sensor's mean acceleration over a take, against its bias
