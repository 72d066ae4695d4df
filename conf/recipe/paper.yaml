# The published sizes and schedules, which need a GPU. An entry that sets no schedule of its own uses A3GC's.
name: paper
otherwise: {epochs: 100, batch: 16, frames: 300, lr: 1e-3, schedule: exponential, decay: 0.8, patience: 3}
