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

_HARD = (PALMA, replace(ANDES, offset_arcsec=(-1.8, 2.4)), replace(NAMIB, clock_error_s=0.25, uploads_at_dawn=True))
_FAULTY = (
    PALMA,
    replace(ANDES, wrong_angles_setting=True),
    replace(NAMIB, clock_error_s=1.0),
    HAWAII,
    replace(OUTBACK, offset_arcsec=(0.0, 4.0)),
    replace(JURA, noise_scale=3.0),
)
_RANGING = tuple(replace(telescope, sigma_range_km=0.03) for telescope in _SIX)


def in_the_field(telescopes: tuple[Telescope, ...], timing_s: float = 0.02) -> tuple[Telescope, ...]:
    """The same telescopes, with heavy tails and with errors that a tracklet or a night shares."""
    return tuple(
        replace(
            each,
            tracklet_bias_arcsec=0.5 * each.site.sigma_arcsec,
            drift_arcsec=0.8 * each.site.sigma_arcsec,
            night_bias_arcsec=0.4 * each.site.sigma_arcsec,
            timing_sigma_s=timing_s,
            night_clock_sigma_s=0.3 * timing_s,
            heavy_tails=True,
        )
        for each in telescopes
    )


_ROUGH = Scenario(in_the_field(_THREE), objects=300, nights=4, outliers=0.004, area_change=0.1)
_SURVEY = Scenario(_SIX, objects=1600, nights=4, clutter=0.02, outliers=0.003)
_MIXED = replace(_SURVEY, objects=380, strategy="tasked", regimes={"geo": 5, "meo": 5, "heo": 7, "leo": 2})
_BREAKUP = replace(_SURVEY, objects=200, nights=6, breakups=(Breakup(),))
_FEW_MIXED = replace(_MIXED, objects=100, nights=6)

SCENARIOS: dict[str, Scenario] = {
    "geo-small": Scenario(_THREE, "Three sites under a clear sky", cloud=0),
    "one-site": Scenario((JURA,), "One telescope, the same fields each night", objects=435, nights=4),
    "geo-survey": replace(_SURVEY, about="The whole belt from six sites, with clutter and outliers"),
    "hard": Scenario(
        _HARD,
        "Burns, light debris, two biased sites, late uploads, repeats",
        objects=300,
        nights=6,
        clutter=0.1,
        outliers=0.01,
        repeats=0.02,
        burns=0.135,
        light_debris=0.1,
    ),
    "mixed": replace(_MIXED, about="Every regime, seen at random times"),
    "from-orbit": Scenario((SCOUT,), "One observer in a sun-synchronous orbit", strategy="tasked", visits_per_night=2),
    "ranges": replace(_MIXED, about="Every regime, with a range in each image", objects=100, telescopes=_RANGING),
    "amateur": Scenario(
        _AMATEURS,
        "One or two images at 20 to 60 arcsec, days apart",
        objects=40,
        nights=30,
        strategy="tasked",
        visits_per_night=0.4,
        images=(1, 2),
    ),
    "bad-sites": Scenario(_FAULTY, "Offset, clock error, understated noise, wrong `angles`", objects=300, nights=5),
    "rough": replace(_ROUGH, about="Errors that a tracklet or a night shares, with heavy tails"),
    "bad-night": Scenario(
        (replace(PALMA, clock_error_s=0.5, fault_days=(1, 2)), ANDES, NAMIB),
        "One site's clock is off for one night",
        cloud=0,
    ),
    "active": replace(
        _ROUGH,
        about="Electric station-keeping, burns, relocations and spirals",
        objects=110,
        nights=12,
        electric=0.27,
        burns=0.27,
        relocations=0.09,
        spirals=0.05,
    ),
    "low": replace(
        _ROUGH,
        about="Low orbits in changing air, of which some rise or make up drag",
        telescopes=in_the_field((*_SIX, JURA), 0.005),
        objects=60,
        nights=5,
        regimes={"leo": 1},
        strategy="tasked",
        visits_per_night=5,
        spirals=0.25,
        drag_make_up=0.3,
        weather_k=80,
    ),
    "known-objects": Scenario(_THREE, "A prior catalogue that is off by tens of km", objects=200, prior=0.8),
    "breakup": replace(_BREAKUP, about="239 fragments on the belt"),
    "breakup-first-night": replace(_BREAKUP, about="The same, cut 8 hours after the event", stop_hours_after_breakup=8),
    "breakup-heo": replace(_FEW_MIXED, about="100 fragments of an eccentric parent", breakups=(Breakup("heo", 100),)),
    "breakup-leo": replace(_FEW_MIXED, about="100 fragments of a low parent", breakups=(Breakup("leo", 100),)),
    "two-breakups": replace(
        _BREAKUP,
        about="239 and 100 fragments in one week",
        nights=7,
        breakups=(Breakup(when=0.3), Breakup(fragments=100, when=0.6)),
    ),
    "demo": replace(
        _BREAKUP,
        about="The nights of `stream-tracker demo`",
        objects=35,
        nights=4,
        cloud=0,
        burns=0.06,
        breakups=(Breakup(fragments=40, when=0.5),),
    ),
}


def named_scenario(name: str, **changes: Any) -> Scenario:
    """One of `SCENARIOS`, with any fields changed."""
    if name not in SCENARIOS:
        raise ValueError(f"there is no scenario {name[:40]!r}; choose from {', '.join(SCENARIOS)}")
    return Scenario(**asdict(SCENARIOS[name]) | changes)
