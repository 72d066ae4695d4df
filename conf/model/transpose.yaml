name: transpose
summary: TransPose, three stages of biLSTMs
_target_: zoo.models.transpose.TransPose
position_noise: [0.04, 0.025]  # metres, on the inputs of stages 2 and 3
translation: false  # true adds the networks for contact and velocity, and estimates the path
translation_hidden: ${.recipes.${recipe.name}.translation_hidden}  # their widths
hidden: ${.recipes.${recipe.name}.hidden}
dropout: ${.recipes.${recipe.name}.dropout}
error: ${.recipes.${recipe.name}.error}  # squared or distance
recipes:
  paper: {hidden: [256, 64, 128], translation_hidden: [64, 256], dropout: 0.2, error: squared}
  quick: &quick {hidden: [96, 48, 64], translation_hidden: [32, 64], dropout: 0.1, error: distance, steps: 3000}
  bench: {<<: *quick, hidden: [128, 64, 128], steps: 1250, batch: 32, weight_decay: 0.1}
  smoke: {<<: *quick, hidden: [16, 16, 16], translation_hidden: [4, 4], steps: 6}
