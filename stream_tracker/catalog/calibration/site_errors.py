"""Which sites are at fault, and how, from normal equations in which the orbits have been eliminated.

An offset that all sites share only turns every orbit, so the data alone cannot say who is right. The prior that
most sites are good decides, and a site is blamed only if every good explanation blames it.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.compiled import Array

EAST, NORTH, CLOCK_ERROR, ABERRATION, PARAMETERS = range(5)
UNITS = np.array([ARCSEC, ARCSEC, 1 / 15, 0.05])  # each moves a GEO object by about an arcsecond

GOOD, OFFSET, CLOCK, OFFSET_AND_CLOCK, ABERRATION_TWICE, ABERRATION_MISSING = range(6)
LOG_PRIOR = np.log([0.9, 0.04, 0.04, 0.002, 0.009, 0.009])
_TOLERATED, FAULTY = 0.2, 6.0  # sigmas, in UNITS
SIGMAS = np.full((6, PARAMETERS), _TOLERATED)
SIGMAS[[OFFSET, OFFSET_AND_CLOCK], :2] = SIGMAS[[CLOCK, OFFSET_AND_CLOCK], 2] = FAULTY
SIGMAS[:, 3] = 0.01
MEANS = np.zeros((6, PARAMETERS))
MEANS[[ABERRATION_TWICE, ABERRATION_MISSING], 3] = 1 / UNITS[3], -1 / UNITS[3]
_STARTS = 3


class Finding(NamedTuple):
    """`log_odds` of each kind of fault, against the best explanation in which the site is good.

    That may blame other sites instead. `log_odds[GOOD]` is for calling the site good and changing nothing else.
    """

    kind: int
    errors: Array  # in radians and seconds
    log_odds: Array


class _Model:
    def __init__(self, information: Array, pull: Array) -> None:
        self._information, self._pull = information, pull
        self._solved: dict[tuple[int, ...], tuple[float, Array]] = {}

    def solve(self, kinds: tuple[int, ...]) -> tuple[float, Array]:
        """Log posterior of a kind for each site, and the errors under it."""
        self._solve_all([kinds])
        return self._solved[kinds]

    def _solve_all(self, options: list[tuple[int, ...]]) -> None:
        if not (new := [kinds for kinds in options if kinds not in self._solved]):
            return
        table = np.array(new)
        means, sigmas = MEANS[table].reshape(len(new), -1), SIGMAS[table].reshape(len(new), -1)
        left = self._pull - means @ self._information
        systems = np.eye(len(self._pull)) + self._information * sigmas[:, :, None] * sigmas[:, None]
        steps = sigmas * np.linalg.solve(systems, (left * sigmas)[:, :, None])[:, :, 0]
        twice = (means * (self._pull + left) + left * steps).sum(axis=1) - np.linalg.slogdet(systems)[1]
        scores = 0.5 * twice + LOG_PRIOR[table].sum(axis=1)
        self._solved.update(zip(new, zip(scores.tolist(), means + steps, strict=True), strict=True))

    def climb(self, kinds: tuple[int, ...], fixed: int = -1) -> tuple[int, ...]:
        """Change one site's kind at a time, while that helps."""
        while True:
            before = kinds
            for site in range(len(kinds)):
                if site != fixed:
                    kinds = self.best([_with(kinds, site, kind) for kind in range(len(LOG_PRIOR))])
            if kinds == before:
                return kinds

    def best(self, options: list[tuple[int, ...]]) -> tuple[int, ...]:
        self._solve_all(options)
        return max(options, key=lambda kinds: self._solved[kinds][0])


def _with(kinds: tuple[int, ...], site: int, kind: int) -> tuple[int, ...]:
    return (*kinds[:site], kind, *kinds[site + 1 :])


def find_faults(information: Array, pull: Array) -> list[Finding]:
    """One finding for each site. The normal equations have PARAMETERS unknowns for each, in UNITS."""
    model, count = _Model(information, pull), len(pull) // PARAMETERS
    doubted = (OFFSET_AND_CLOCK,) * count
    busiest = np.argsort(-information.diagonal()[::PARAMETERS], kind="stable")[:_STARTS].tolist()
    starts = [(GOOD,) * count, *(model.climb(_with(doubted, site, GOOD), site) for site in busiest)]
    best = model.best([model.climb(start) for start in starts])
    errors = model.solve(best)[1].reshape(count, PARAMETERS) * UNITS
    findings = []
    for site, kind in enumerate(best):
        log_odds = np.full(len(LOG_PRIOR), -math.inf)
        if kind != GOOD:
            innocent = model.best([model.climb(_with(start, site, GOOD), site) for start in (best, doubted)])
            scores = [model.solve(_with(best, site, other))[0] for other in range(len(LOG_PRIOR))]
            log_odds = np.array(scores) - model.solve(innocent)[0]
        findings.append(Finding(kind, errors[site], log_odds))
    return findings
