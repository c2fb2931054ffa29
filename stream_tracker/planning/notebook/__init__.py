"""An output folder, for notebooks and scripts."""
