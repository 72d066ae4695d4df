# @package _global_
# Trains any camera entry end to end from images; FusePose's run as published. recipe=paper uses its network and
# schedule. The other recipes train a smaller network from scratch, sized for small rendered images.
#
#   imu-zoo train experiment=fusepose_images data=cmu recipe=bench
#   imu-zoo train experiment=fusepose_images model=adadeepfuse data=totalcapture_raw recipe=paper \
#     model.images.imagenet=resnet152-394f9c45.pth
defaults:
  - override /fusepose: published/${model}
  - override /model: algtri

model:
  frame_step: ${.recipes.${recipe.name}.frame_step}
  images:
    size: ${..recipes.${recipe.name}.size}
    depth: ${..recipes.${recipe.name}.depth}
    width: ${..recipes.${recipe.name}.width}
    stages: ${..recipes.${recipe.name}.stages}
    head: ${..recipes.${recipe.name}.head}
    sharpness: ${..recipes.${recipe.name}.sharpness}
    pixel_loss: ${..recipes.${recipe.name}.pixel_loss}
    imagenet: null   # a torchvision ResNet file to start from
    trained: null    # or another camera entry's run; recipe.steps=0 recipe.epochs=0 keeps its network unchanged
  recipes:
    smoke: {size: 32, depth: 10, width: 4, stages: 2, head: 8, sharpness: 1, pixel_loss: 0.03, frame_step: 300,
            batch: 2, frames: 1}
    quick: {size: 64, depth: 10, width: 24, stages: 3, head: 48, sharpness: 1, pixel_loss: 0.03, frame_step: 30,
            steps: 800, batch: 8, frames: 1, lr: 8e-3, validations: 2}
    bench: {size: 64, depth: 10, width: 24, stages: 3, head: 48, sharpness: 1, pixel_loss: 0.03, frame_step: 30,
            steps: 2500, batch: 8, frames: 1, lr: 8e-3, validations: 3}
    paper: {size: 320, depth: 152, width: 64, stages: 4, head: 256, sharpness: 100, pixel_loss: 0, frame_step: 1,
            epochs: 15, batch: 8, frames: 1, lr: 1e-4, decay: 1.0}
