# AMASS (SMPL+H; SMPL-X has wrong rates), with synthetic IMUs. Training and validation subsets are A3GC's.
name: amass
_target_: zoo.data.sources.amass.Amass
root: datasets/amass
subsets:  # under the names of either release; those not listed are left out
  train: [BioMotionLab_NTroje, BMLhandball, BMLmovi, CMU, MPI_mosh, DanceDB, Eyes_Japan_Dataset, MPI_HDM05, KIT]
  val: [ACCAD, DFaust_67, SFU, EKUT, HumanEva, SSM_synced, MPI_Limits]
  test: [Transitions_mocap, TotalCapture]
fps: null  # overrides the files' rate, by subset as {KIT: 100} or for all. Most subsets mix several rates
only_fps: null  # leaves out the files at other rates than these, rounded down, as [120, 60, 59]
