"""Chooses, among the detections of neighbouring images, chains that share none.

Pairs of detections seed chains, which are followed through the later images, and the best are kept. The rounds go
from the cheap and sure to the wide and doubtful, and each leaves fewer detections, so that the next sees further.
A detection is paired with a bounded number of others, which keeps the time near n log n.
"""

from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stream_tracker.compiled import Array
from stream_tracker.observations.forming.detections import Detections, FreeDetections, Indices
from stream_tracker.observations.forming.growth import (
    LONGEST_GAP_S,
    SHORTEST_GAP_S,
    Chains,
    grow,
    log_chance_of_step,
)
from stream_tracker.observations.forming.motion import (
    FASTEST_RATE_RAD_S,
    Motions,
    log_density_of_pairs,
    turned_with_earth,
)


@dataclass(frozen=True)
class _Round:
    """A detection is paired with `partners` others in each of the next `reach` images, for each kind of rest: among
    the stars, and above the ground. Where detections are few it gets more, up to `pairs` for two images."""

    reach: int
    partners: int
    pairs: int
    least_score: float
    settles_outliers: bool = True

    def partners_among(self, free: FreeDetections) -> int:
        most = int(free.counts.max())
        return min(max(self.partners, self.pairs // most), most)


# A score is the logarithm of odds: of chance detections, at most one in exp(score) starts a chain that reaches it.
_SURE, _PROBABLE, _LIKELY, _LIKELY_PAIR = 14.0, 7.0, 5.0, 8.0
_ROUNDS = (_Round(1, 2, 0, _SURE, False), _Round(2, 12, 16_384, _PROBABLE), _Round(8, 2, 256, _LIKELY))
_MOST_REPEATS = 6
# A search that finds this many objects near the edge of its reach is widened, up to a bound that keeps its time linear.
_FOUND_AT_EDGE, _WIDENING, _MOST_PAIRS = 3, 4, 65_536
_PAIRS_AT_ONCE = 100_000

# The detections that fit a chain well, and its outliers.
_Candidate = tuple[list[int], list[int]]


class Selection:
    """`chains` are lists of detections in order of time. Those that it starts with are extended first."""

    def __init__(self, detections: Detections, chains: list[list[int]], gap_s: float | None) -> None:
        self.chains = chains
        self.is_free = np.ones(len(detections.time), bool)
        self.is_free[[member for chain in chains for member in chain]] = False
        self._detections, self._gap_s = detections, gap_s
        # An outlier may be a neighbour's detection, so it waits until the neighbour has had its turn.
        self._outliers: list[tuple[list[int], int]] = []
        self._extend(chains, 1)
        for first_search in _ROUNDS:
            search: _Round | None = first_search
            for _ in range(_MOST_REPEATS):
                search = self._find_chains(search) if search and self.is_free.sum() >= 3 else None
            if first_search.settles_outliers:
                self._settle_outliers()
        if self.is_free.sum() >= 2:
            self._find_pairs()

    def _find_chains(self, search: _Round) -> _Round | None:
        """Gives the search to make next, if another is worth making."""
        free = FreeDetections(self._detections, self.is_free)
        candidates = self._candidates(free, search)
        chosen, is_contested = self._choose(candidates)
        self._extend(chosen, -1)
        is_partial = free.counts.max() ** 2 > search.pairs > 0
        if is_partial and search.least_score > _LIKELY and self._count_at_edge(chosen, free, search) >= _FOUND_AT_EDGE:
            return replace(search, pairs=min(_WIDENING * search.pairs, _MOST_PAIRS))
        return search if is_contested or (is_partial and self.is_free.sum() < 0.9 * len(free.indices)) else None

    def _count_at_edge(self, chains: list[list[int]], free: FreeDetections, search: _Round) -> int:
        """How many move so far from either rest that a quarter of their partners lie nearer."""
        detections = self._detections
        first, second = np.array([chain[:2] for chain in chains], np.intp).reshape(-1, 2).T
        start, span = detections.direction[first], detections.time[second] - detections.time[first]
        rests = np.array([start, turned_with_earth(start, span)])
        area = np.pi * ((detections.direction[second] - rests) ** 2).sum(axis=2).min(axis=0)
        return int((area * free.density_per_sr[second] > search.partners_among(free) / 4).sum())

    def _candidates(self, free: FreeDetections, search: _Round) -> list[_Candidate]:
        """Chains of three or more, the best first."""
        detections, triples, scores = self._detections, [], []
        for first, second, score in self._pairs(free, search):
            motions, length = Motions.of_pairs(detections, first, second), np.full(len(first), 2)
            pairs = Chains(motions, score, detections.time[first], length)
            grown, third, is_outlier = grow(pairs, detections, free, self._gap_s, reach=search.reach, only_one=True)
            triples.append(np.column_stack([first[grown], second[grown], third, is_outlier]))
            scores.append(pairs.score[grown])
        if not sum(map(len, triples)):
            return []
        seeds, score = _leading(np.concatenate(triples), np.concatenate(scores), len(self.is_free))
        rows = seeds.tolist()
        chains = Chains.through(detections, [row[:-1] for row in rows])
        members: list[_Candidate] = [([a, b], [c]) if is_odd else ([a, b, c], []) for a, b, c, is_odd in rows]
        for chain, found, is_odd in grow(chains, detections, free, self._gap_s).each():
            good, outliers = members[chain]
            (outliers if is_odd else good).append(found)
        score += chains.score
        return [members[place] for place in np.argsort(-score, kind="stable") if score[place] >= search.least_score]

    def _pairs(self, free: FreeDetections, search: _Round) -> Iterator[tuple[Indices, Indices, Array]]:
        """The first and second detections and the scores, some at a time."""
        detections, most = self._detections, int(free.counts.max())
        partners = search.partners_among(free)
        at_once = max(_PAIRS_AT_ONCE // (partners * search.reach), 1)
        for start in range(0, len(free.indices), at_once):
            some = free.indices[start : start + at_once]
            first, apart = np.repeat(some, search.reach), np.tile(np.arange(1, search.reach + 1), len(some))
            image = detections.image[first] + apart
            span = np.append(detections.image_times, [np.inf] * search.reach)[image] - detections.time[first]
            is_near = (span >= SHORTEST_GAP_S) & (span <= (self._gap_s or LONGEST_GAP_S))
            first, image, span = first[is_near], image[is_near], span[is_near]
            _, found = free.nearest(image, detections.direction[first], partners)
            if partners < most:
                _, more = free.nearest(image, turned_with_earth(detections.direction[first], span), partners)
                found = np.sort(np.hstack([found, more]), axis=1)
            rows, columns = np.nonzero((found >= 0) & (np.diff(found, axis=1, prepend=-1) != 0))
            first, second = first[rows], found[rows, columns]
            chord = np.linalg.norm(detections.direction[second] - detections.direction[first], axis=1)
            is_possible = chord <= FASTEST_RATE_RAD_S * span[rows] + detections.sigma_rad[second]
            first, second = first[is_possible], second[is_possible]
            odds = log_density_of_pairs(detections, first, second) - np.log(free.density_per_sr[second])
            yield first, second, odds + log_chance_of_step(detections.image[second] - detections.image[first])

    def _choose(self, candidates: list[_Candidate]) -> tuple[list[list[int]], bool]:
        """The chosen ones, and whether any must be sought again.

        One that loses a detection to a better one holds the rest back from worse ones, until it has been sought again.
        """
        chosen: list[list[int]] = []
        taken: set[int] = set()
        held_back: set[int] = set()
        for candidate, outliers in candidates:
            if taken.isdisjoint(candidate) and held_back.isdisjoint(candidate):
                chosen.append(candidate)
                taken.update(candidate)
                self._outliers += [(candidate, outlier) for outlier in outliers]
            elif len(rest := set(candidate) - taken) >= 3:
                held_back |= rest
        self.is_free[list(taken)] = False
        self.chains += chosen
        return chosen, bool(held_back)

    def _extend(self, chains: list[list[int]], step: int) -> None:
        """Of chains that want one detection, the first to reach it has it."""
        if not chains or not self.is_free.any():
            return
        followed = Chains.through(self._detections, [chain[::step] for chain in chains])
        links = grow(followed, self._detections, FreeDetections(self._detections, self.is_free), self._gap_s, step=step)
        for place, found, is_outlier in links.each():
            if is_outlier:
                self._outliers.append((chains[place], found))
            else:
                self._join(chains[place], found)

    def _settle_outliers(self) -> None:
        for chain, outlier in self._outliers:
            self._join(chain, outlier)
        self._outliers = []

    def _join(self, chain: list[int], detection: int) -> None:
        if self.is_free[detection]:
            self.is_free[detection] = False
            insort(chain, detection)

    def _find_pairs(self) -> None:
        """Two detections fit any motion, so only the prior speaks for them: objects near rest, in little clutter."""
        pairs = self._pairs(FreeDetections(self._detections, self.is_free), _Round(2, 1, 0, _LIKELY_PAIR))
        first, second, score = map(np.concatenate, zip(*pairs, strict=True))
        likely = np.flatnonzero(score >= _LIKELY_PAIR)
        best_first = likely[np.argsort(-score[likely], kind="stable")]
        self._choose([(pair, []) for pair in np.column_stack([first, second])[best_first].tolist()])


def _leading(triples: Indices, score: Array, count: int) -> tuple[Indices, Array]:
    """Without the triples that a nearly as good one, which starts a detection earlier, will grow into."""
    first, second, third, is_outlier = triples.T
    order = np.lexsort((score, second * count + third))
    ends, starts = (second * count + third)[order], first * count + second
    best = np.searchsorted(ends, starts, side="right") - 1
    is_led = (ends[best] == starts) & (is_outlier[order][best] == 0) & (score[order][best] > score - _LIKELY / 2)
    return triples[~is_led], score[~is_led]
