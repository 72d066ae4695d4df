"""What all entries share: their base classes, recipes, registry, checkpoints and contract."""
