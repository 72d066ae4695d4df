# Turn the A3GC authors' released weights (A3GC with or without attention, or G-GRU) into a checkpoint.
#
#   imu-zoo import stages=DIR statistics=all_sym_train_stats.pt output=a3gc.ckpt
#
# The files are at github.com/trikpachu/A3GC-IP. They are read as tensors alone, so they cannot run code.
# docs/experiments.md has more.
stages: ???          # a folder with the three stages' files, or the files as [a,b,c], in any order
statistics: ???      # all_sym_train_stats.pt for A3GC, all_train_stats.pt for G-GRU
output: ???          # .ckpt
overwrite: false
