"""An admissible-region pdf, held as a Gaussian mixture over range and range rate."""

import msgspec

from stream_tracker.compiled import Array

WEIGHT, RANGE, RANGE_RATE, SIGMA_RANGE, SIGMA_RANGE_RATE, CORRELATION = range(6)
COMPONENT_SIZE = 6


class Region(msgspec.Struct, frozen=True, eq=False, gc=False):
    """Each row is a component: weight, range (km), range rate (km/s), their sigmas and their correlation.

    `circular` rows stand on the circular orbits that the tracklet allows, and `eccentric` rows tile the whole
    region. The weights of both sum to one, unless the region is empty.
    """

    circular: Array
    eccentric: Array
