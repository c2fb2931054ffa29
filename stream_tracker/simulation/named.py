"""Ready-made scenarios. The sites are invented, at places where observatories stand."""

from typing import Any

from msgspec.structs import asdict, replace

from stream_tracker.observations.site import Site
from stream_tracker.simulation.scenario import Breakup, Scenario, Telescope

PALMA = Telescope(Site("PALMA", 28.76, -17.88, 2350, 0.7))
ANDES = Telescope(Site("ANDES", -29.26, -70.73, 2400, 1.0))
NAMIB = Telescope(Site("NAMIB", -23.24, 16.36, 1830, 1.5, "inertial"))
HAWAII = Telescope(Site("HAWAII", 19.54, -155.58, 3400, 0.7))
OUTBACK = Telescope(Site("OUTBACK", -30.31, 149.55, 240, 1.0))
LADAKH = Telescope(Site("LADAKH", 32.78, 78.96, 4500, 2.0, "inertial"))
JURA = Telescope(Site("JURA", 47.35, 7.12, 1130, 1.0))
SCOUT = Telescope(Site("SCOUT", None, None, None, 1.5, "inertial"))

_THREE = (PALMA, ANDES, NAMIB)
_SIX = (*_THREE, HAWAII, OUTBACK, LADAKH)
_AMATEURS = (
    Telescope(Site("CAPE", -33.9, 18.5, 20, 20.0)),
    Telescope(Site("DOWNS", 51.1, -0.8, 90, 30.0)),
    Telescope(Site("PRAIRIE", 36.1, -96.0, 200, 60.0)),
    Telescope(Site("COAST", 28.5, -97.9, 100, 40.0)),
)

_SURVEY = Scenario(_SIX, objects=1600, nights=4, clutter=0.02, outliers=0.003)
_MIXED = replace(_SURVEY, objects=380, strategy="tasked", regimes={"geo": 5, "meo": 5, "heo": 7, "leo": 2})
_BREAKUP = replace(_SURVEY, objects=200, nights=6, breakups=(Breakup(),))

SCENARIOS: dict[str, Scenario] = {
    "geo-small": Scenario(_THREE, cloud=0),
    "one-site": Scenario((JURA,), objects=435, nights=4),
    "geo-survey": _SURVEY,
    "hard": Scenario(
        (
            PALMA,
            replace(ANDES, offset_arcsec=(-1.8, 2.4)),
            replace(NAMIB, clock_error_s=0.25, uploads_at_dawn=True),
        ),
        objects=300,
        nights=6,
        clutter=0.1,
        outliers=0.01,
        repeats=0.02,
        burns=0.135,
        light_debris=0.1,
    ),
    "mixed": _MIXED,
    "from-orbit": Scenario((SCOUT,), strategy="tasked", visits_per_night=2),
    "breakup": _BREAKUP,
    "breakup-first-night": replace(_BREAKUP, stop_hours_after_breakup=8),
    "two-breakups": replace(_BREAKUP, nights=7, breakups=(Breakup(when=0.3), Breakup(fragments=100, when=0.6))),
    "breakup-heo": replace(_MIXED, objects=100, nights=6, breakups=(Breakup("heo", 100),)),
    "breakup-leo": replace(_MIXED, objects=100, nights=6, breakups=(Breakup("leo", 100),)),
    "bad-sites": Scenario(
        (
            PALMA,
            replace(ANDES, wrong_angles_setting=True),
            replace(NAMIB, clock_error_s=1.0),
            HAWAII,
            replace(OUTBACK, offset_arcsec=(0.0, 4.0)),
            replace(JURA, noise_scale=3.0),
        ),
        objects=300,
        nights=5,
    ),
    "ranges": replace(_MIXED, objects=100, telescopes=tuple(replace(each, sigma_range_km=0.03) for each in _SIX)),
    "amateur": Scenario(_AMATEURS, objects=40, nights=30, strategy="tasked", visits_per_night=0.4, images=(1, 2)),
    "known-objects": Scenario(_THREE, objects=200, prior=0.8),
    "demo": replace(_BREAKUP, telescopes=_THREE, objects=50, nights=5, breakups=(Breakup(fragments=40, when=0.45),)),
}


def named_scenario(name: str, **changes: Any) -> Scenario:
    """One of `SCENARIOS`, with any fields changed."""
    if name not in SCENARIOS:
        raise ValueError(f"there is no scenario {name[:40]!r}; choose from {', '.join(SCENARIOS)}")
    return Scenario(**asdict(SCENARIOS[name]) | changes)
