"""The question that `explain` answers: why were these tracklets linked, or not?"""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.astro.elements import ELEMENTS, Keplerian, elements_from_keplerian, semi_major_axis
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.linking.pairs.direct_bayes import CatalogPrior
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.records import TrackRecord
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.explain.pair_evidence import PairEvidence, PairSolution, image_view, weigh_pair
from stream_tracker.planning.explain.partners import MAX_POOL, UNCONFIRMED, hypotheses_among
from stream_tracker.planning.pointings import MAX_REACH_DAYS, point_at
from stream_tracker.planning.sky_geometry import direction_at, offsets_from

MAX_IDS = 20

_PAIRS_OF_ONE = 3


class TrackMiss(msgspec.Struct, frozen=True):
    """How far a tracklet lies from where a track's present orbit puts it."""

    track_id: str
    arcsec: float
    sigmas: float


class TrackletFacts(msgspec.Struct, frozen=True):
    tracklet_id: str
    site: str
    time: str
    images: int
    seconds: float
    track_id: str | None
    status: str
    misses: list[TrackMiss]


class PairFacts(msgspec.Struct, frozen=True):
    tracklet_ids: tuple[str, str]
    hours_apart: float
    linked: bool
    verdict: str
    shared_bins: int
    optimisation_probability: float | None  # a single image takes neither pair test
    bayes_probability: float | None
    masses: dict[str, float] | None
    solutions: list[PairSolution]


class Explanation(NamedTuple):
    """`remark` says how the pairs were chosen, where the question named only one thing."""

    subject: ReducedTracklet
    remark: str | None
    tracklets: list[TrackletFacts]
    pairs: list[PairFacts]
    evidence: list[PairEvidence]


def catalog_prior(paths: Sequence[Path]) -> CatalogPrior:
    rows = []
    for known in read_known_objects(paths)[0]:
        if known.orbit is not None:
            rows.append(known.orbit.mean[ELEMENTS])
        elif (mean := known.mean_elements) is not None:
            a = semi_major_axis(mean.mean_motion_rad_s)
            rows.append(elements_from_keplerian(Keplerian(a, mean.eccentricity, mean.inclination_rad, 0, 0, 0)))
    if not rows:
        raise PlanningError("--catalog holds no usable orbit")
    return CatalogPrior(np.array(rows))


def _miss(archive: Archive, tracklet: ReducedTracklet, track: TrackRecord) -> TrackMiss | None:
    if abs(tracklet.epoch - track.orbit.epoch) > MAX_REACH_DAYS * DAY:
        return None
    view, reported = image_view(tracklet, archive.sites[tracklet.site])
    [pointing] = point_at(track.orbit, view.at(len(reported) // 2))
    miss = offsets_from(direction_at(pointing.ra_deg, pointing.dec_deg), reported[len(reported) // 2]) / ARCSEC
    if not np.isfinite(miss).all():
        return None
    sigmas = math.sqrt(miss @ np.linalg.solve(pointing.covariance_arcsec2, miss))
    return TrackMiss(track.track_id, round(math.hypot(*miss), 1), round(sigmas, 1))


def _obstacle(evidence: PairEvidence, max_gap_days: float) -> str | None:
    """What keeps the two from being one object, on their own evidence."""
    first, second = evidence.tracklets
    one, other = first.tracklet.images, second.tracklet.images
    if first.site == second.site and one[0].time <= other[-1].time and other[0].time <= one[-1].time:
        return "they are in the same images, so they are two objects"
    if evidence.empty_regions:
        return f"no orbit within the limits moves as {evidence.empty_regions[0]} does"
    if (days := abs(second.epoch - first.epoch) / DAY) > max_gap_days:
        return f"they are {days:.1f} days apart, and pairs are sought within {max_gap_days:g}"
    if any(solution.passes_check for solution in evidence.solutions):
        return None
    if evidence.masses is not None and evidence.masses.plausibility > 1e-4:
        return None
    if not (first.attributable.has_rates and second.attributable.has_rates):
        if evidence.masses is None:
            return "a single image has no admissible region, and pairs only with what is close to it in time"
        return "no admissible orbit passes through both"
    if evidence.overlap is None:
        return "their admissible regions do not meet, so no orbit allows both"
    return "their admissible regions meet, but no orbit there fits the images within their noise"


def _verdict(evidence: PairEvidence, one: TrackRecord | None, other: TrackRecord | None, archive: Archive) -> str:
    obstacle, needed = (
        _obstacle(evidence, archive.settings.linking.max_gap_days),
        archive.settings.catalog.min_tracklets,
    )
    if one is not None and one is other:
        count, status = len(one.tracklet_ids), one.status.replace("_", " ")
        words = f"Linked: both are in {status} track {one.track_id}, which has {count} tracklets."
        if obstacle:
            burn = " The track has manoeuvred." if one.manoeuvres else ""
            return f"{words} The link rests on its other tracklets, as the pair alone fails: {obstacle}.{burn}"
        if one.status == "tentative":
            return f"{words} One orbit fits both; a track is confirmed once {needed} or more rule out chance."
        return f"{words} One orbit fits both, and the others bear it out."
    if obstacle:
        return f"Not linked: {obstacle}."
    fits = "one orbit fits the pair, but"
    if one is not None and other is not None:
        return f"Not linked: {fits} other tracklets put them in tracks {one.track_id} and {other.track_id}."
    if track := one or other:
        return f"Not linked: {fits} only one of them is sure enough of track {track.track_id} to join it."
    return f"Not linked yet: {fits} two tracklets can agree by chance, and a track needs {needed}."


def _partners(archive: Archive, lone: ReducedTracklet) -> list[ReducedTracklet]:
    gaps = sorted(
        (abs(parse_utc(entry.time) - lone.epoch), entry.tracklet_id)
        for entry in archive.folder.assignments()
        if entry.status in UNCONFIRMED and entry.time and entry.tracklet_id != lone.tracklet_id
    )
    longest_gap = archive.settings.linking.max_gap_days * DAY
    pool = {name: archive.tracklet(name) for gap, name in gaps[:MAX_POOL] if gap <= longest_gap}
    found = hypotheses_among(lone, pool.values(), archive.sites, archive.settings)
    return [pool[name] for name in found[0].tracklet_ids if name in pool] if found else []


def _pairs(archive: Archive, identifiers: list[str]) -> tuple[ReducedTracklet, str | None, list[list[ReducedTracklet]]]:
    def tracklet(identifier: str) -> ReducedTracklet:
        found = None if archive.folder.tracklet(identifier) else archive.find(identifier)
        if isinstance(found, KnownObject):
            raise PlanningError(f"{quoted(identifier)} is known only from the prior catalogue, and has no tracklets")
        if isinstance(found, TrackRecord) and not found.tracklet_ids:
            raise PlanningError(f"track {found.track_id} has no tracklets")
        return archive.tracklet(found.tracklet_ids[-1] if isinstance(found, TrackRecord) else identifier)

    subject, *others = map(tracklet, identifiers)
    if others:
        return subject, None, [[subject, other] for other in others if other.tracklet_id != subject.tracklet_id]
    track = archive.track_holding(subject.tracklet_id)
    if track is None:
        partners = _partners(archive, subject)[:_PAIRS_OF_ONE]
        remark = "These are its best partners among" if partners else "It pairs with none of"
        return (
            subject,
            f"{subject.tracklet_id} has no track. {remark} the tracklets that have no confirmed track.",
            [[subject, other] for other in partners],
        )
    names = track.tracklet_ids
    if subject.tracklet_id != identifiers[0]:
        remark, names = f"These are the first links of track {track.track_id}.", names[: _PAIRS_OF_ONE + 1]
    else:
        at = names.index(subject.tracklet_id)
        remark, names = f"These are its neighbours in track {track.track_id}.", names[max(at - 1, 0) : at + 2]
    return subject, remark, [list(pair) for pair in pairwise(map(archive.tracklet, names))]


def explain_links(archive: Archive, identifiers: Sequence[str], prior: CatalogPrior | None = None) -> Explanation:
    """The first tracklet against each of the others. Among several, a track stands for its newest tracklet."""
    if len(identifiers) > MAX_IDS:
        raise PlanningError(f"give at most {MAX_IDS} ids")
    subject, remark, pairs = _pairs(archive, list(dict.fromkeys(identifiers)))
    tracklets = {one.tracklet_id: one for pair in pairs or [[subject]] for one in pair}
    holders = {name: archive.track_holding(name) for name in tracklets}
    tracks = {track.track_id: track for track in holders.values() if track}
    facts = []
    for name, one in tracklets.items():
        images, track = one.tracklet.images, holders[name]
        track_id, status = (track.track_id, track.status) if track else (None, "uncorrelated")
        misses = [miss for other in tracks.values() if (miss := _miss(archive, one, other))]
        seconds = round(images[-1].time - images[0].time, 1)
        facts.append(
            TrackletFacts(name, one.site, format_utc(one.epoch, 0), len(images), seconds, track_id, status, misses)
        )
    evidence = [weigh_pair(first, second, archive.sites, archive.settings, prior) for first, second in pairs]
    verdicts = []
    for found in evidence:
        first, second = found.tracklets
        mine, theirs = holders[first.tracklet_id], holders[second.tracklet_id]
        rated = first.attributable.has_rates and second.attributable.has_rates
        verdicts.append(
            PairFacts(
                (first.tracklet_id, second.tracklet_id),
                round(abs(second.epoch - first.epoch) / 3600, 3),
                mine is not None and mine is theirs,
                _verdict(found, mine, theirs, archive),
                found.overlap.bins if found.overlap else 0,
                found.optimisation_probability if rated else None,
                found.bayes_probability if rated else None,
                found.masses and found.masses._asdict() | {"plausibility": found.masses.plausibility},
                found.solutions,
            )
        )
    return Explanation(subject, remark, facts, verdicts, evidence)
