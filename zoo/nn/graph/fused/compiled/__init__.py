"""The fused loop's steps in C, for a CPU. They are optional: ``build`` says when they exist."""
