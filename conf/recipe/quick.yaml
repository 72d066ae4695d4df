# Minutes on two cores, with narrower networks. On a small budget, many short windows at a high rate do best.
name: quick
otherwise: {steps: 1000, batch: 16, frames: 16, lr: 5e-3, warmup: 0.05, clip: 1.0, validations: 4}
