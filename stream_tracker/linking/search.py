"""The search for one tracklet: up the ladder from cheap comparisons to hypotheses of several members."""

import math
from collections.abc import Callable

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.sky import POLE, SUN, sky_table, sky_vector
from stream_tracker.compiled import Array, Indices
from stream_tracker.linking.beam import PARTNER, PROMISE, START_SIZE, Beam, fit_pairs, grow
from stream_tracker.linking.mean_fit import Scene
from stream_tracker.linking.pool import Pool
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.table import TrackletTable
from stream_tracker.regions.admissible import bounds

_MAX_CIRCULAR_STARTS, _MAX_ECCENTRIC_STARTS = 24, 120
_LEAST_PROMISE = 1e-7  # of the best start
_BEAM_WIDTH = 10
_LEADERS = 5  # hypotheses that are tried against the whole pool
_WORTH_A_WIDER_LOOK = 1.0  # log likelihood ratio
_ECCENTRIC = 0.02
_EXTRA_MEMBERS = 2  # beyond those that confirm a track; the catalogue collects the rest
_MAX_RIVALS = 5
_RIVAL_LOG_RATIO = 7.0
_DECISIVE_LOG_RATIO = 25.0


def scene_at(epoch: float, settings: Settings) -> Scene:
    sky = sky_table(epoch, epoch)
    sun, pole = sky_vector(sky, epoch, SUN), sky_vector(sky, epoch, POLE)
    return Scene(epoch, sun, pole, bounds(settings.orbits), math.log(settings.linking.unknown_objects))


def most_promising(starts: Array, count: int) -> Array:
    if len(starts) < 2:
        return starts
    starts = starts[np.argsort(-starts[:, PROMISE], kind="stable")[:count]]
    return starts[starts[:, PROMISE] >= _LEAST_PROMISE * starts[0, PROMISE]]


def search(pool: Pool, index: int, settings: Settings) -> tuple[Hypothesis, ...]:
    """Near-circular orbits first, as most are; then the rest of the admissible region, unless that settled it."""
    table, max_gap = pool.table, settings.linking.max_gap_days * DAY
    scene = scene_at(table.at(index).epoch, settings)
    found = pool.circular_starts(index, max_gap)
    starts = found[0] if len(found) == 1 else np.concatenate([np.empty((0, START_SIZE)), *found])
    best = most_promising(starts, _MAX_CIRCULAR_STARTS)
    beams = grown_from(table, index, best, partners(starts), scene, settings, pool.without_circle)
    settled = any(beam.scores.max() > _DECISIVE_LOG_RATIO for beam in beams[1:])
    if not settled and (eccentric := pool.eccentric_starts(index, max_gap)) is not None and len(eccentric):
        candidates = partners(np.concatenate([starts, eccentric]))
        beams += grown_from(table, index, most_promising(eccentric, _MAX_ECCENTRIC_STARTS), candidates, scene, settings)
    return best_hypotheses(table, beams, scene.epoch)


def partners(starts: Array) -> Indices:
    return np.array(sorted(set(starts[:, PARTNER].tolist())), dtype=np.int64)


def grown_from(
    table: TrackletTable,
    index: int,
    starts: Array,
    candidates: Indices,
    scene: Scene,
    settings: Settings,
    loners: Callable[[], Indices] | None = None,
) -> list[Beam]:
    """Hypotheses of each size: the pairs that the starts lead to, and what grows from them among the candidates.

    `loners` gives tracklets that no comparison could offer. They are tried when one more would confirm a track.
    """
    if not len(starts):
        return []
    points, rows = table.points, table.rows
    beams = [fit_pairs(points, rows, index, starts, scene, _BEAM_WIDTH)]
    for size in range(2, settings.catalog.min_tracklets + _EXTRA_MEMBERS):
        parents, among = beams[-1], candidates
        scores = parents.scores.tolist()
        best = max(scores)
        leaders = sorted(range(len(scores)), key=lambda place: -scores[place])[:_LEADERS]
        # An eccentric object's other tracklets may look circular, and so not be among the candidates.
        if any(
            scores[p] > _WORTH_A_WIDER_LOOK and math.hypot(*parents.orbits[p, 1:3]) > _ECCENTRIC for p in leaders[:2]
        ):
            among = table.present()
            parents = parents._replace(scores=np.where(parents.scores >= scores[leaders[-1]], scores, -np.inf))
        elif best > _WORTH_A_WIDER_LOOK and size == settings.catalog.min_tracklets - 1 and loners is not None:
            among = np.concatenate([candidates, loners()])
        if best == -math.inf or len(among) < size:
            break
        beams.append(grow(points, rows, parents, among, scene, _BEAM_WIDTH))
    return beams


def best_hypotheses(table: TrackletTable, beams: list[Beam], epoch: float) -> tuple[Hypothesis, ...]:
    """The best, and its close rivals. A hypothesis's probability includes those that contain it."""
    found: dict[frozenset[int], tuple[float, Beam, int]] = {}
    for beam in beams:
        for place, (score, members) in enumerate(zip(beam.scores.tolist(), beam.members.tolist(), strict=True)):
            if score > -3.0 and score > found.get(key := frozenset(members), (-math.inf,))[0]:
                found[key] = score, beam, place
    ranked = sorted(found, key=lambda key: -found[key][0])
    if not ranked or (top := found[ranked[0]][0]) < 0:
        return ()
    weights = {key: math.exp(found[key][0] - top) for key in ranked}
    total = sum(weights.values()) + math.exp(-top)
    chosen: list[frozenset[int]] = []
    for key in ranked:
        if found[key][0] < top - _RIVAL_LOG_RATIO or len(chosen) == _MAX_RIVALS:
            break
        if not chosen or (len(key) > 3 and not any(key < other for other in chosen)):
            chosen.append(key)
    hypotheses = []
    for key in chosen:
        score, beam, place = found[key]
        members = sorted(key, key=lambda index: (table.at(index).attributable.epoch, index))
        hypotheses.append(
            Hypothesis(
                tuple(table.at(index).tracklet_id for index in members),
                Orbit(epoch, beam.orbits[place].copy(), beam.covariances[place].copy()),
                score,
                sum(weight for other, weight in weights.items() if key <= other) / total,
            )
        )
    return tuple(hypotheses)
