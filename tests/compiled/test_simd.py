import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stream_tracker.compiled import kernel
from stream_tracker.compiled.simd import choose, lane, lanes_of, load_lanes, lowest_lane, store_lanes, sum_lanes


@kernel
def mixed(x, y):
    return max(x, 0.5) * y - min(2.0, y) / (1 + abs(x)) + math.sqrt(abs(-y)) + math.floor(x)


@kernel
def in_lanes(given, out):
    x, y = load_lanes(given, 0, 1), load_lanes(given, 1, 1)
    store_lanes(choose(x > y, mixed(x, y), lanes_of(0, 1, 2, 3, 4, 5, 6, 7)), out, 0)
    return sum_lanes(x), lane(y, 5), x < y, lowest_lane((x < y) | 256)


@given(arrays(np.float32, (2, 9), elements=st.floats(-100, 100, width=32, allow_subnormal=False)))
def test_lanes_compute_what_python_does_for_each_number(given):
    x, y = given[:, 1:].tolist()
    less = [a < b for a, b in zip(x, y, strict=True)]
    expected = [mixed.py_func(a, b) if a > b else at for at, (a, b) in enumerate(zip(x, y, strict=True))]
    for kind in (np.float32, np.float64):
        out = np.full(9, -1, kind)
        total, sixth, mask, lowest = in_lanes(given.astype(kind), out)
        np.testing.assert_allclose([*out, total], [*expected, -1, sum(x)], rtol=1e-6, atol=1e-9)
        assert (sixth, mask, lowest) == (y[5], sum(bit << at for at, bit in enumerate(less)), [*less, True].index(True))
