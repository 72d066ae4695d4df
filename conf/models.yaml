# List the entries.
recipe: paper  # the size at which parameters are counted
