name: mobileposer
summary: MobilePoser without its physics, for phones, watches and earbuds; with root translation
_target_: zoo.models.mobileposer.MobilePoser
hidden: ${.recipes.${recipe.name}.hidden}  # of the blocks for positions, rotations, contacts and velocities
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
position_noise: [0.04, 0.04, 0.025]  # metres, on the inputs of the last three blocks
fps: 30  # the networks' own rate
online_window: ${.recipes.${recipe.name}.online_window}  # past and future frames at 60 Hz
any_heading: ${.recipes.${recipe.name}.any_heading}  # turn each training window to a random heading
recipes:
  # 249 frames are 125 at 30 Hz. A published epoch shows each window in all 12 layouts, so it is 12 of ours.
  paper: {hidden: [256, 256, 64, 256], dropout: 0.4, error: squared, any_heading: true, online_window: [80, 8],
          epochs: 720, batch: 256, frames: 249, lr: 1e-3, decay: 1.0, validations: 60, patience: 0}
  quick: &quick {hidden: [80, 64, 8, 16], dropout: 0.0, error: distance, any_heading: true, online_window: [30, 8],
                 steps: 1500, batch: 32, frames: 15, lr: 1e-2}
  bench: {<<: *quick, steps: 2500}
  # So small a network cannot learn every heading.
  smoke: {<<: *quick, any_heading: false, hidden: [16, 32, 4, 4], online_window: [10, 8], steps: 6, batch: 4, frames: 16}
