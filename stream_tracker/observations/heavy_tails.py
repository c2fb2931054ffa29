"""Real errors have heavy tails: a few tracklets are several times as noisy as the rest, and still of their object."""

import math

from stream_tracker.compiled import kernel

NOISY_WEIGHT = 1 / 2.5**2
_LOG_NOISY_SHARE = math.log(0.02)


@kernel
def noisy_cost(lines: float) -> float:
    """What a tracklet's log likelihood loses at its peak, if it is taken for a noisy one."""
    return -_LOG_NOISY_SHARE - 0.5 * lines * math.log(NOISY_WEIGHT)


@kernel
def may_be_noisy(chi_square: float, lines: float) -> bool:
    """Whether that could be the likelier explanation of so large a misfit."""
    return 0.5 * chi_square * (1.0 - NOISY_WEIGHT) > noisy_cost(lines)
