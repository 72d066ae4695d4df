accelerator: auto   # or cpu, cuda
devices: 1
precision: 32-true  # or bf16-mixed, 16-mixed; scoring is always in 32 bits
threads: null       # CPU threads of each process; by default as many of its share as a step is worth
save_minutes: 10    # last.ckpt is written at least this often
