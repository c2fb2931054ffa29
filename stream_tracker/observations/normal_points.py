"""The layout of a normal point: one line of sight that stands for several images.

A tracklet is fitted by a polynomial in time, which is then read at the Gauss nodes of the image times. There the
values have independent errors, and the first term that the polynomial lacks vanishes. So a few points hold all
that the images say, curvature included, and every estimator needs only one kind of measurement.
"""

TIME = 0
OBSERVER, OBSERVER_VELOCITY = 1, 4  # GCRF
DIRECTION, EAST, NORTH = 7, 10, 13  # east and north are those of the tracklet's middle, carried along the arc
SIGMA = 16
RANGE, SIGMA_RANGE = 17, 18  # zero where there is no range
ABERRATION_EAST, ABERRATION_NORTH = 19, 20  # the shift that annual aberration makes here
POINT_SIZE = 21
