# TotalCapture as its authors give it: real IMUs, calibrated video and optical truth. Registration needed.
# Camera entries get FusePose's split, which also tests on other takes of the three training subjects.
# Six-sensor entries train on s1 to s3 and are tested on s4 and s5.
name: totalcapture_raw
_target_: zoo.data.sources.totalcapture_raw.TotalCaptureRaw
root: datasets/totalcapture_raw
cameras: [1, 3, 5, 7]
subjects: [s1, s2, s3, s4, s5]  # evaluate with [s4,s5] for the unseen subjects alone
