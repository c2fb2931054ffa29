"""Process noise between the tracklets of a linearised fit: a two-filter smoother in information form.

The unknown is the orbit vector at the epoch that the object would have if no more noise acted. Noise makes that a
random walk, so a step from one time to the next only takes information out of the normal equations.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.elements import ORBIT_SIZE
from stream_tracker.compiled import Array, Indices, kernel
from stream_tracker.compiled.simd import lane, load_lanes, store_lanes, sum_lanes
from stream_tracker.estimation.filters.process_noise import Noise, fill_process_noise
from stream_tracker.estimation.least_squares.normal_equations import LOG_VOLUME, PULL, SQUARE, add_gram, set_sum
from stream_tracker.estimation.linear_algebra import clear, factor, times_rows

_SHORTEST_STEP_S = 1.0


class Timeline(NamedTuple):
    """Its nodes are the tracklets, then the prior orbit, then the epoch. It is empty where the noise is too small."""

    order: Indices  # of the nodes in time
    times: Array
    orbits: Array  # the trajectory's orbit vector at each
    to_epoch: Array  # [node, entry there, entry at the epoch]: the inverse of the transition matrix, transposed


@kernel
def noise_steps(timeline: Timeline, noise: Noise) -> Array:
    """[node, direction, entry]: independent unit errors that are gained on the way to each from the one before."""
    order = timeline.order
    steps, lower = np.zeros((order.shape[0], ORBIT_SIZE, ORBIT_SIZE)), np.empty((ORBIT_SIZE, ORBIT_SIZE))
    for place in range(1, order.shape[0]):
        node = order[place]
        elapsed = timeline.times[node] - timeline.times[order[place - 1]]
        if elapsed > _SHORTEST_STEP_S:
            fill_process_noise(timeline.orbits[node], noise, elapsed, lower)
            factor(lower, ORBIT_SIZE)
            for j in range(ORBIT_SIZE):
                for i in range(j, ORBIT_SIZE):
                    direction = load_lanes(steps, node, j, 0) + lower[i, j] * load_lanes(timeline.to_epoch, node, i, 0)
                    store_lanes(direction, steps, node, j, 0)
    return steps


@kernel
def _take_step(gram: Array, step: Array) -> None:
    volume = 1.0
    for j in range(ORBIT_SIZE if step[0, 0] != 0.0 and gram[0, 0] > 0.0 else 0):
        direction = load_lanes(step, j, 0)
        response, pull = times_rows(direction, gram), sum_lanes(direction * load_lanes(gram, PULL, 0))
        growth = 1.0 + max(sum_lanes(direction * response), 0.0)
        share, volume = response / growth, volume * growth
        for i in range(ORBIT_SIZE):
            store_lanes(load_lanes(gram, i, 0) - lane(response, i) * share, gram, i, 0)
        store_lanes(load_lanes(gram, PULL, 0) - pull * share, gram, PULL, 0)
        gram[SQUARE, 0] -= pull * pull / growth
    gram[SQUARE, LOG_VOLUME] += math.log(volume)


@kernel
def smooth(order: Indices, steps: Array, grams: Array, weights: Array, common: Array, others: Array) -> None:
    """Fill `others` with what all other nodes, each with its weight, and the `common` prior say at each node.

    It needs one entry to spare at its end.
    """
    count = order.shape[0]
    running = others[count]
    clear(running)
    for node in order:
        _take_step(running, steps[node])
        set_sum(running, common, 1.0, others[node])
        if weights[node] > 0.0:
            add_gram(grams[node], running, weights[node])
    clear(running)
    for place in range(count - 1, -1, -1):
        node = order[place]
        add_gram(running, others[node])
        if weights[node] > 0.0:
            add_gram(grams[node], running, weights[node])
        _take_step(running, steps[node])
