# List the entries.
#
# Parameters are counted at the size that the recipe gives.
defaults:
  - recipe: paper
