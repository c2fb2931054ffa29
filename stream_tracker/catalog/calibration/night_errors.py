"""Each night's errors beside its site's lasting ones, and which nights are at fault. All errors are in UNITS."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from stream_tracker.catalog.calibration import site_errors
from stream_tracker.catalog.calibration.site_errors import PARAMETERS, UNITS, Finding, find_faults
from stream_tracker.catalog.calibration.site_residuals import ERRORS, Sample, stacked
from stream_tracker.compiled import Array, Indices

_LOG_NEW, _LOG_CONTINUED = -6.0, -1.0  # prior odds that a night is at fault: by itself, and beside one that is
_FAULT_LOG_ODDS, _BLAME_LOG_ODDS = 5.0, 6.0
_KEPT_LOG_ODDS = 3.0  # for a fault that has been found before
_KINDS = site_errors.FAULTY * np.array([[1.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0]])  # sigmas: offset, clock
_LOUDEST = 2
_WORST_TRACK = 3.0  # chi-square over that of the median track, beyond which a track counts for less


class Fault(NamedTuple):
    """The prior of a night's errors, and its log odds."""

    mean: Array
    sigmas: Array
    log_prior: float
    is_blamed: bool = True  # else another site's night would explain it nearly as well


Faults = dict[int, Fault]

Kinds = tuple[int, ...]


class Explanation(NamedTuple):
    log_posterior: float
    findings: list[Finding]
    faults: Faults


def normal_equations(sample: Sample) -> tuple[Array, Array]:
    """In the errors of each night beyond their present correction. A track that nothing explains counts for less."""
    size, groups, parts = PARAMETERS * len(sample.nights), stacked(sample.tracks), []
    for group in groups:
        count = group.nights.shape[1]
        wanted, units = (ERRORS * np.arange(count)[:, None] + np.arange(PARAMETERS)).ravel(), np.tile(UNITS, count)
        places = (PARAMETERS * group.nights[..., None] + np.arange(PARAMETERS)).reshape(len(group.nights), -1)
        blocks = group.information[:, wanted[:, None], wanted] * np.outer(units, units)
        parts.append((places, blocks, group.pull[:, wanted] * units))

    def summed(weights: list[Array]) -> tuple[Array, Array]:
        information, pull = np.zeros(size * size), np.zeros(size)
        for weight, (places, blocks, pulls) in zip(weights, parts, strict=True):
            pairs = size * places[:, :, None] + places[:, None]
            information += np.bincount(pairs.ravel(), (weight[:, None, None] * blocks).ravel(), size * size)
            pull += np.bincount(places.ravel(), (weight[:, None] * pulls).ravel(), size)
        return information.reshape(size, size), pull

    information, pull = summed([np.ones(len(group.nights)) for group in groups])
    free = np.linalg.solve(information + np.eye(size) / site_errors.FAULTY**2, pull)
    left = [
        (group.chi_square + (free[places] * ((blocks @ free[places, None])[..., 0] - 2 * pulls)).sum(axis=1))
        / group.freedom
        for group, (places, blocks, pulls) in zip(groups, parts, strict=True)
    ]
    worst = _WORST_TRACK * max(median(np.concatenate(left).tolist()) if left else 1.0, 0.5)
    return summed([np.minimum(worst / np.maximum(each, 1e-9), 1.0) for each in left])


def without_loudest(sample: Sample, nights: set[int]) -> Sample:
    """Less the few tracks that pull hardest on each of these nights: a fault must not rest on a manoeuvre."""
    loudest: set[int] = set()
    for night in nights:
        pulls = {}
        for place, track in enumerate(sample.tracks):
            if (mine := np.repeat(track.nights == night, ERRORS)).any():
                pulls[place] = float((track.pull[mine] ** 2 / (track.information.diagonal()[mine] + 1e-30)).sum())
        loudest.update(sorted(pulls, key=pulls.__getitem__)[-_LOUDEST:])
    return sample._replace(tracks=[track for place, track in enumerate(sample.tracks) if place not in loudest])


def kept_fault(errors: Array, measured: bool) -> Fault:
    """A night that is corrected for a fault: its own if it has been `measured`, or else the last night's."""
    offset, clock = math.hypot(*errors[: site_errors.CLOCK_ERROR]), abs(errors[site_errors.CLOCK_ERROR])
    sigmas = np.array([offset, offset, clock, 0.0])
    return Fault(errors, np.maximum(0.5 * sigmas, [0.5, 0.5, 0.5, 0.0]), _KEPT_LOG_ODDS if measured else 0.0)


class NightModel:
    """The errors of a night are its site's lasting ones, and its own: usual, or a fault."""

    def __init__(self, information: Array, pull: Array, sites: Indices, usual: Array) -> None:
        """For each night: its site, and the sigmas of its usual errors."""
        self._information, self._pull, self._sites, self._usual = information, pull, sites, usual
        self._lasting = np.kron(np.eye(sites.max() + 1)[sites], np.eye(PARAMETERS))

    def _priors(self, faults: Faults) -> tuple[Array, Array]:
        means, variances = np.zeros_like(self._usual), self._usual**2
        for night, fault in faults.items():
            means[night], variances[night] = fault.mean, variances[night] + fault.sigmas**2
        return means.ravel(), variances.ravel()

    def _eliminated(
        self, kinds: Kinds | None, faults: Faults, sigmas: Array | None = None
    ) -> tuple[float, Array, Array]:
        """Log posterior, and the normal equations in any further errors. Without `kinds`, no error lasts."""
        mean, variances = self._priors(faults)
        covariance, log_prior = np.diag(variances), sum(fault.log_prior for fault in faults.values())
        if kinds is not None:
            spread = self._lasting * (site_errors.SIGMAS[list(kinds)] if sigmas is None else sigmas).ravel()
            mean, covariance = (
                mean + self._lasting @ site_errors.MEANS[list(kinds)].ravel(),
                covariance + spread @ spread.T,
            )
            log_prior += site_errors.LOG_PRIOR[list(kinds)].sum()
        system, left = np.eye(len(mean)) + self._information @ covariance, self._pull - self._information @ mean
        solved = np.linalg.solve(system, np.column_stack([self._information, left]))
        twice = mean @ (self._pull + left) + left @ covariance @ solved[:, -1] - np.linalg.slogdet(system)[1]
        return float(0.5 * twice + log_prior), solved[:, :-1], solved[:, -1]

    def _log_odds(self, kinds: Kinds, faults: Faults) -> tuple[Array, Array]:
        """[night, kind] that one more night is at fault, and each night's prior odds."""
        _, information, pull = self._eliminated(kinds, faults)
        count, sites = len(self._sites), self._sites
        blocks = information.reshape(count, PARAMETERS, count, PARAMETERS)[np.arange(count), :, np.arange(count)]
        systems = np.eye(PARAMETERS) + blocks[:, None] * _KINDS[:, :, None] * _KINDS[:, None]
        pulls = pull.reshape(count, 1, PARAMETERS) * _KINDS
        twice = (pulls * np.linalg.solve(systems, pulls[..., None])[..., 0]).sum(-1) - np.linalg.slogdet(systems)[1]
        beside = [
            any(abs(other - night) == 1 and sites[other] == sites[night] for other in faults) for night in range(count)
        ]
        priors = np.where(beside, _LOG_CONTINUED, _LOG_NEW)
        odds = 0.5 * twice + priors[:, None]
        odds[list(faults)] = -np.inf
        return odds, priors

    def _settled(self, kinds: Kinds, faults: Faults) -> Faults:
        """Drop the faults that are ruled out, then add those that are clear, and clearly one site's."""
        for night in list(faults):
            without = {other: fault for other, fault in faults.items() if other != night}
            if self._eliminated(kinds, without)[0] > self._eliminated(kinds, faults)[0]:
                faults = without
        odds, priors = self._log_odds(kinds, faults)
        while odds.max() > _FAULT_LOG_ODDS:
            night, best = int(odds.max(axis=1).argmax()), odds.max()
            sigmas = _KINDS[odds[night] > best - 2.0].max(axis=0)
            added = faults | {night: Fault(np.zeros(PARAMETERS), sigmas, float(priors[night]))}
            later, priors = self._log_odds(kinds, added)
            is_rival = (self._sites != self._sites[night]) & (later.max(axis=1) < 0)
            rivals = np.flatnonzero(is_rival & (odds.max(axis=1) > best - _BLAME_LOG_ODDS)).tolist()
            if rivals:
                doubted = Fault(np.zeros(PARAMETERS), _KINDS.max(axis=0), 0.0, False)
                added |= dict.fromkeys(rivals, doubted) | {
                    night: added[night]._replace(sigmas=doubted.sigmas, is_blamed=False)
                }
                later, priors = self._log_odds(kinds, added)
            faults, odds = added, later
        return faults

    def _explained(self, faults: Faults) -> Explanation:
        _, information, pull = self._eliminated(None, faults)
        findings = find_faults(self._lasting.T @ information @ self._lasting, pull @ self._lasting)
        kinds = tuple(finding.kind for finding in findings)
        faults = self._settled(kinds, faults)
        return Explanation(self._eliminated(kinds, faults)[0], findings, faults)

    def explain(self, faults: Faults) -> Explanation:
        """The likelier of two: lasting errors first, or faulty nights first."""
        first = self._explained(faults)
        by_nights = self._settled((site_errors.GOOD,) * len(first.findings), faults)
        if by_nights.keys() == faults.keys():
            return first
        return max(first, self._explained(by_nights), key=lambda one: one.log_posterior)

    def errors(self, kinds: Kinds, faults: Faults) -> tuple[Array, Array, Array]:
        """[site] the lasting errors; [night] each night's own, and their sigmas."""
        # What a good site may have is left out: all sites could share it, and correcting it would add an error.
        sigmas = site_errors.SIGMAS[list(kinds)] * (np.array(kinds) != site_errors.GOOD)[:, None]
        (means, variances), (_, information, pull) = self._priors(faults), self._eliminated(kinds, faults, sigmas)
        lasting = site_errors.MEANS[list(kinds)] + sigmas**2 * (pull @ self._lasting).reshape(-1, PARAMETERS)
        left = np.maximum(variances - variances**2 * information.diagonal(), 0.0)
        return lasting, (means + variances * pull).reshape(-1, PARAMETERS), np.sqrt(left).reshape(-1, PARAMETERS)
