# Put a run's best checkpoint in MLflow's model registry.
#
#   imu-zoo register run=runs/NAME name=walker alias=best
#   imu-zoo evaluate ckpt=models:/walker@best
run: ???             # a finished training run: its folder, its id, or runs:/ID
name: ???            # of the registered model, which gains a version
alias: null          # a label for that version; it moves here from any other
