name: imuposer
summary: IMUPoser, a biLSTM for phones, watches and earbuds
_target_: zoo.models.imuposer.IMUPoser
hidden: ${.recipes.${recipe.name}.hidden}
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
fps: 25  # the network's own rate
online_window: ${.recipes.${recipe.name}.online_window}  # past and future frames at 60 Hz
any_heading: ${.recipes.${recipe.name}.any_heading}  # turn each training window to a random heading
recipes:
  # 298 frames are 125 at 25 Hz. A published epoch shows each window in all 25 layouts, so it is 25 of ours.
  paper: {hidden: 512, dropout: 0.2, error: squared, any_heading: true, online_window: [288, 5],
          epochs: 2500, batch: 256, frames: 298, lr: 3e-4, decay: 1.0, validations: 100, patience: 5}
  quick: &quick {hidden: 96, dropout: 0.0, error: distance, any_heading: true, online_window: [36, 5],
                 steps: 2500, batch: 32, frames: 17, lr: 1e-2}
  bench: {<<: *quick, steps: 4000}
  # So small a network cannot learn every heading.
  smoke: {<<: *quick, any_heading: false, hidden: 32, online_window: [12, 5], steps: 6, batch: 4, frames: 16}
