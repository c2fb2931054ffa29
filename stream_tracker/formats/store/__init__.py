"""Storage on disk: checkpoints, atomic writes, and sorting beyond memory."""
