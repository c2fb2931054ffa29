"""Automatic domain splitting: halve a box until a Taylor map holds on each part (Di Lizia et al. 2017, ch. 4)."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from stream_tracker.admissible_regions.taylor import TaylorMap, algebra
from stream_tracker.compiled import Array


class NoExpansionError(ArithmeticError):
    """The function has no Taylor series at the centre of a box."""


class Patch(msgspec.Struct, frozen=True, eq=False):
    """A box of the domain. The map's variables run from -1 to 1 across it."""

    centre: Array
    half_width: Array
    map: TaylorMap
    within_tolerance: bool


class Atlas(msgspec.Struct, frozen=True, eq=False):
    patches: tuple[Patch, ...]
    outputs: int

    @property
    def within_tolerance(self) -> bool:
        return all(patch.within_tolerance for patch in self.patches)

    def __call__(self, points: Array) -> Array:
        """Outputs [point, output]; NaN at a point that no patch holds."""
        values = np.full((len(points), self.outputs), np.nan)
        for patch in self.patches:
            inside = np.arange(len(points))
            for variable, (centre, half) in enumerate(zip(patch.centre, patch.half_width, strict=True)):
                inside = inside[np.abs(points[inside, variable] - centre) <= half]
            values[inside] = patch.map((points[inside] - patch.centre) / patch.half_width)
        return values


def _worst_error(series: Sequence[Any], tolerances: Array, order: int, variables: int) -> tuple[float, int]:
    """The next order's size, from the decay of those before it, over the tolerance; and the variable to blame."""
    errors = np.array([one.estimNorm(0, 1, order + 1)[0][-1] for one in series]) / tolerances
    worst = series[int(errors.argmax())].trim(order, order)
    shares = [worst.deriv(variable + 1).norm(1) for variable in range(variables)]
    return float(errors.max()), int(np.argmax(shares))


def split_domain(
    function: Callable[[list[Any]], Sequence[Any]],
    low: Array,
    high: Array,
    tolerances: Array,
    order: int = 4,
    max_patches: int = 256,
    needed_at: Array | None = None,
) -> Atlas:
    """Expand `function` over a box. Parts that hold none of the points `needed_at` are left out.

    The error is an estimate, not a bound. Past `max_patches`, patches are kept as they are, and marked.
    """
    from daceypy import DACEException

    patches: list[Patch] = []
    whole = (high - low) / 2
    boxes = deque([((low + high) / 2, whole, needed_at)])
    with algebra(order, len(low)) as variables:
        while boxes:
            centre, half, points = boxes.popleft()
            room = len(patches) + len(boxes) + 2 <= max_patches
            try:
                series = function(
                    [x * w + c for x, w, c in zip(variables, half.tolist(), centre.tolist(), strict=True)]
                )
                error, variable = _worst_error(series, tolerances, order, len(low))
                if error <= 1 or not room:
                    patches.append(Patch(centre, half, TaylorMap.of(series), error <= 1))
                    continue
            except (NoExpansionError, DACEException):
                variable = int((half / whole).argmax())
                if not room or half[variable] < 1e-3 * whole[variable]:
                    continue
            step = np.where(np.arange(len(low)) == variable, half / 2, 0.0)
            for side in (-1, 1):
                held = None if points is None else points[side * (points[:, variable] - centre[variable]) >= 0]
                if held is None or len(held):
                    boxes.append((centre + side * step, half - step, held))
    return Atlas(tuple(patches), len(tolerances))
