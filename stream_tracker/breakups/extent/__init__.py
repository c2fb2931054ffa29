"""A cloud as one extended object: centroid and extent (Binz 2019)."""
