"""The sizes of a site's random errors: variance components by MINQUE (Rao 1971), trimmed of wrong members."""

import numpy as np

from stream_tracker.catalog.calibration.site_errors import PARAMETERS
from stream_tracker.catalog.calibration.site_residuals import ERRORS, Sample, stacked
from stream_tracker.compiled import Array, Indices
from stream_tracker.observations.measurement import BY_EAST, RANDOM_ERRORS

BIAS, TIMING, DRIFT, COMPONENTS = range(4)
_COLUMNS = np.array(RANDOM_ERRORS) - BY_EAST
_COMPONENT = np.array([BIAS, BIAS, TIMING, DRIFT, DRIFT])  # of each of those
_MEDIAN_CHI_SQUARE, _TRIM = 0.455, 12.0  # times the robust variance
_CAUTION = np.array([1.5, 1.5, 1.0])  # sigmas
_FEWEST = 8  # tracklets of a site


def _weighted_median(values: Array, weights: Array) -> float:
    order = values.argsort()
    below = weights[order].cumsum()
    return float(values[order[below.searchsorted(below[-1] / 2)]])


def error_sizes(
    sample: Sample, sites: Indices, corrections: Array, assumed: Array, present: Array, usual: Array
) -> Array:
    """Sigmas [site, component], in rad and s.

    For each night, `sites` has its site, `corrections` what is to be taken off its tracklets, and `assumed` the sigmas
    that weighted them. The `present` sigmas stay where the sample says nothing; `usual` ones scale the doubt in them.
    """
    if not sample.tracks:
        return present
    # The variances are counted in units of their doubt.
    size, unit, scores, expected, owners = present.size, np.maximum(present, usual).ravel() ** 2, [], [], []
    information, pull = np.zeros((size, size)), np.zeros(size)
    for group in stacked(sample.tracks):
        tracks, count = group.nights.shape
        shift = np.zeros((tracks, count, ERRORS))
        shift[..., :PARAMETERS] = corrections[group.nights]
        wanted = (ERRORS * np.arange(count)[:, None] + _COLUMNS).ravel()
        blocks = group.information[:, wanted[:, None], wanted]
        left = group.pull - (group.information @ shift.reshape(tracks, -1, 1))[..., 0]
        scores.append(left[:, wanted].ravel() ** 2)
        expected.append(blocks.diagonal(axis1=1, axis2=2).ravel())
        owners.append((COMPONENTS * sites[group.nights, None] + _COMPONENT).ravel())
        squares, owner = blocks * blocks, owners[-1].reshape(tracks, -1)
        pairs = size * owner[:, :, None] + owner[:, None]
        information += 0.5 * np.bincount(pairs.ravel(), squares.ravel(), size * size).reshape(size, size)
        weighted = squares @ assumed[group.nights][..., _COMPONENT].reshape(tracks, -1, 1) ** 2
        pull += 0.5 * np.bincount(owners[-1], weighted.ravel() - expected[-1], size)
    information, pull = information * np.outer(unit, unit), pull * unit
    score, mean, owner = np.concatenate(scores), np.concatenate(expected), np.concatenate(owners)
    factors = np.ones(size)
    for one in range(size):
        mine = (owner == one) & (mean > 0)
        if mine.sum() >= _FEWEST:
            # A few fast tracklets say all that is known of the timing, so each counts by what it can say.
            ratios, weights = score[mine] / mean[mine], mean[mine] ** 2
            typical = _weighted_median(ratios, weights) / _MEDIAN_CHI_SQUARE
            is_sure = weights.sum() > _FEWEST * weights.max()
            ratios = np.minimum(ratios, _TRIM * (typical if is_sure else max(typical, 1.0)))
            count = weights.sum() ** 2 / (weights @ weights)
            factors[one] = (count * (ratios @ weights) / weights.sum() + 0.3 / count) / (count + 0.3 / count)
            score[mine] = ratios * mean[mine]
        else:
            score[mine] = mean[mine]
    pull += 0.5 * unit * np.bincount(owner, score, size)
    # Weights that were too cautious understate what the sample says, by the square of their factor.
    scatter = np.clip(factors, 1e-3, 4.0) ** 2
    system, right = information + np.diag(scatter), pull + scatter * present.ravel() ** 2 / unit
    variances, free = np.zeros(size), np.ones(size, bool)
    for _ in range(size):
        variances[:], variances[free] = 0.0, np.linalg.solve(system[np.ix_(free, free)], right[free])
        if variances.min() >= 0:
            break
        free &= variances > 0
    # Too small a size turns away the very tracklets that would show it, so a small estimate is raised to its doubt.
    doubt = np.sqrt(scatter / system.diagonal()) * _CAUTION[np.arange(size) % COMPONENTS]
    sizes = np.sqrt(np.hypot(variances, np.minimum(doubt, 1.0)) * unit).reshape(present.shape)
    counts = np.bincount(owner // COMPONENTS, minlength=len(present)) // len(_COLUMNS)
    return np.where(counts[:, None] >= _FEWEST, sizes, present)
