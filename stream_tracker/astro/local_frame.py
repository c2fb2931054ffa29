"""The frame that moves with an object."""

import numpy as np

from stream_tracker.astro.elements import POSITION, VELOCITY
from stream_tracker.compiled import Array


def local_axes(state: Array) -> Array:
    """Rows: radial, along the track, normal to the orbit."""
    radial, normal = state[POSITION], np.cross(state[POSITION], state[VELOCITY])
    axes = np.array([radial, np.cross(normal, radial), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
