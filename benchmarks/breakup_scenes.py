"""The simulated nights of `benchmarks.breakups`. Each seed has another season, sky and parent."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.constants import DAY, EARTH_RADIUS, MU
from stream_tracker.astro.elements import (
    MEAN_MOTION,
    ORBIT_SIZE,
    Keplerian,
    eccentricities_of,
    elements_from_keplerian,
    elements_from_state,
    orbit_vector,
    state_from_elements,
)
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import parse_utc
from stream_tracker.breakups.ejection import coasted
from stream_tracker.compiled import Array
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.simulation import SCENARIOS, Breakup, Nights, simulate
from stream_tracker.simulation.fragmentation import draw_fragments
from stream_tracker.simulation.named import in_the_field
from stream_tracker.simulation.scenario import Regime

Family = Literal["low debris", "eccentric debris", "train"]

_REGIMES: tuple[Regime, ...] = ("geo", "heo", "leo")
_FRAGMENTS = np.geomspace(20, 500, 10).round().astype(int).tolist()
_SITES = SCENARIOS["breakup"].telescopes
_FIELD_SITES = in_the_field(_SITES, 0.01)
_DAYS_BEFORE, _DAYS_AFTER = 3.0, 1.0


def _common(seed: int) -> dict[str, Any]:
    start = f"{2023 + seed % 3}-{1 + 5 * seed % 12:02d}-{1 + 7 * seed % 28:02d}"
    return {"seed": seed, "start": start, "telescopes": _FIELD_SITES, "area_change": 0.1}


def _drawn(regime: Regime, fragments: int, seed: int, parent_seen: bool) -> Nights:
    before = _DAYS_BEFORE + np.random.default_rng(seed).random() / 2
    plan = Breakup(regime, fragments, before / (before + _DAYS_AFTER), parent_seen)
    sky = {"objects": 200} if regime == "geo" else {"objects": 60, "regimes": {"geo": 1, "heo": 1, "leo": 1}}
    scenario = "breakup" if regime == "geo" else f"breakup-{regime}"
    return simulate(scenario, nights=before + _DAYS_AFTER, breakups=(plan,), **sky, **_common(seed))


def _is_observed(nights: Nights) -> bool:
    """Whether twenty fragments were seen, or half of them, and a parent that is seen at all was findable."""
    breakup, seen = nights.breakups[0], [truth.object or "" for truth in nights.truth.values()]
    fragments = {name for name in seen if name.startswith(f"{breakup.parent}-F")}
    if not nights.scenario.breakups[0].parent_seen:
        return len(fragments) >= 20
    return len(fragments) >= min(20, len(breakup.fragments) / 2) and seen.count(breakup.parent) >= 4


def _breakup(regime: Regime, fragments: int, seed: int, parent_seen: bool) -> Nights:
    """Drawn again until it is observed."""
    draws = (_drawn(regime, fragments, seed + 10_000 * again, parent_seen) for again in itertools.count())
    return next(filter(_is_observed, draws))


def with_parent(seed: int) -> Nights:
    """A day after a breakup. Thirty seeds in a row give each regime ten sizes from 20 to 500 fragments."""
    return _breakup(_REGIMES[seed % 3], _FRAGMENTS[seed // 3 % 10], seed, True)


def without_parent(seed: int) -> Nights:
    """The same, of a parent that no telescope saw, with 40 to 240 fragments."""
    return _breakup(_REGIMES[seed % 3], _FRAGMENTS[2 + seed // 3 % 4 * 5 // 3], 1000 + seed, False)


def _family(parent: Array, delta_vs_km_s: Array, age_s: float, time: float) -> list[KnownObject]:
    """Objects that left one orbit so long before a time. Those with a low perigee have come down."""
    elements = elements_from_state(state_from_elements(parent) + np.pad(delta_vs_km_s, ((0, 0), (3, 0))))
    perigees = (MU / elements[:, MEAN_MOTION] ** 2) ** (1 / 3) * (1 - eccentricities_of(elements))
    orbits = (orbit_vector(coasted(each, age_s)) for each in elements[perigees > EARTH_RADIUS + 330])
    return [KnownObject(f"{number}", orbit=Orbit(time, each, np.eye(ORBIT_SIZE))) for number, each in enumerate(orbits)]


def with_family(kind: Family, seed: int, objects: int = 70, nights: float = 4.0) -> Nights:
    """Debris of a breakup one to six months old, or a train of satellites one to five days after their launch.

    With an odd seed, all but a tenth of them are unseen for the first half of the nights, and then come into view.
    It is drawn again until it is observed.
    """
    draws = (_drawn_family(kind, seed + 10_000 * again, objects, nights) for again in itertools.count())
    return next(made for made in draws if len(made.tracklets) > objects * nights / 2)


def _drawn_family(kind: Family, seed: int, objects: int, nights: float) -> Nights:
    rng, common = np.random.default_rng(seed), _common(3000 + seed)
    perigee_km = EARTH_RADIUS + (rng.uniform(380, 550) if kind == "train" else rng.uniform(550, 950))
    eccentricity, inclination = (
        (0.6, rng.uniform(0.2, 1.1)) if kind == "eccentric debris" else (0.001, rng.uniform(0.7, 1.7))
    )
    parent = elements_from_keplerian(
        Keplerian(perigee_km / (1 - eccentricity), eccentricity, inclination, *rng.uniform(0, 6, 3))
    )
    delta_vs, age_s = draw_fragments(3 * objects, rng).delta_v_km_s, rng.uniform(30, 180) * DAY
    if kind == "train":
        delta_vs, age_s = rng.normal(0, 0.001, (objects, 3)), rng.uniform(1, 5) * DAY
    family = _family(parent, delta_vs, age_s, parse_utc(f"{common['start']}T12:00"))
    sky = {"objects": objects, "regimes": {"heo" if eccentricity > 0.25 else "leo": 1}, "visits_per_night": 4}
    made = simulate("mixed", population=family, nights=nights, **sky, **common)
    hidden, middle = set(list(made.bodies)[objects // 10 :] if seed % 2 else ()), sum(made.scenario.span) / 2
    truth = {name: each for name, each in made.truth.items() if each.object not in hidden or each.time > middle}
    seen = [each for each in made.tracklets if each.tracklet_id in truth]
    return dataclasses.replace(made, tracklets=seen, received=seen, truth=truth)


def without_breakup(seed: int) -> Nights:
    """Four nights from a cold start, of the kinds that look most like a breakup."""
    common = _common(2000 + seed) | {"nights": 4}
    match seed % 7:
        case 0:
            return simulate("geo-survey", objects=250, cloud=0.7, **common)
        case 1:
            return simulate("geo-survey", objects=150, clutter=0.5, burns=0.2, light_debris=0.1, **common)
        case 2:  # for a night, one site is off by 1 to 10 minutes of arc and 2 to 20 s
            size = 1.0 + seed % 10
            fault = {"offset_arcsec": (50 * size, -35 * size), "clock_error_s": 2 * size, "fault_days": (2, 3)}
            sites = tuple(replace(each, **fault) if at == seed % 6 else each for at, each in enumerate(_FIELD_SITES))
            return simulate("geo-survey", objects=250, **common | {"telescopes": sites})
        case 3:
            return simulate("mixed", objects=80, burns=0.1, **common)
    return with_family(get_args(Family)[seed % 7 - 4], seed)


def in_catalog(catalog: Sequence[KnownObject], objects: int, fragments: int) -> Nights:
    """A low breakup in a sky that is drawn from a catalogue of January 2022."""
    regimes = {"geo": 16, "meo": 6, "heo": 18, "leo": 120}
    plan = Breakup("leo", fragments, 0.65)
    changes = {"objects": objects, "nights": 4, "regimes": regimes, "start": "2022-01-22", "breakups": (plan,)}
    return simulate("mixed", population=catalog, **changes)
