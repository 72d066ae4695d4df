# The leaderboard's budget. Each entry's file sets a number of steps that takes 150 seconds on one core.
name: bench
otherwise: {steps: 2000, batch: 16, frames: 16, lr: 5e-3, warmup: 0.05, clip: 1.0, validations: 5}
