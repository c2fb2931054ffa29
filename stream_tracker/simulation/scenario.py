"""What to simulate: the sky, the telescopes, and what goes wrong.

Of the objects that manoeuvre:
- `burns` burn once, by 0.05 to 0.3 m/s along the track or 0.5 to 2.5 m/s across it;
- `electric`, in geo, fire for an hour at each node, by 0.06 to 0.09 m/s each time;
- `relocations`, in geo, make two burns of 2 to 20 m/s, half a revolution apart;
- `spirals`, not in heo, thrust along the track at 3e-5 to 6e-5 m/s^2, half of them from the outset;
- `drag_make_up`, in leo, burn 0.01 to 0.05 m/s about once a day.

`prior_error_km` is one sigma along the track, and `weather_k` is in kelvin. A telescope's `heavy_tails` are Student's t
with five degrees of freedom, and with `uploads_at_dawn` its night arrives at 7:00 local solar time.
"""

from typing import Literal

import msgspec

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import LAST_YEAR, LATEST_TIME, parse_utc
from stream_tracker.observations.site import Site

Regime = Literal["geo", "meo", "heo", "leo"]
REGIMES: tuple[Regime, ...] = ("geo", "meo", "heo", "leo")

MAX_OBJECT_NIGHTS = 1_000_000


class Checked(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    def require(self, name: str, low: float, high: float) -> None:
        value = getattr(self, name)
        values = value if isinstance(value, tuple) else (value,)
        if value is not None and not all(low <= each <= high for each in values):
            raise ValueError(f"{name} is {value}, and must be between {low} and {high}")


class Telescope(Checked, frozen=True):
    """A site as its owner describes it, and how it really behaves. Errors are reported minus true."""

    site: Site
    offset_arcsec: tuple[float, float] = (0.0, 0.0)  # east, north
    clock_error_s: float = 0.0
    noise_scale: float = 1.0  # true noise over stated noise
    wrong_angles_setting: bool = False
    uploads_at_dawn: bool = False
    sigma_range_km: float | None = None  # with it, every image has a range
    orbit_height_km: float = 780.0  # of the sun-synchronous orbit of a site without a place
    fault_days: tuple[float, float] = (-1.0, 1000.0)  # from the start: when `offset_arcsec` and `clock_error_s` hold
    # Sigmas, as in a sites file, which is not told of them.
    tracklet_bias_arcsec: float = 0.0
    timing_sigma_s: float = 0.0
    drift_arcsec: float = 0.0
    night_bias_arcsec: float = 0.0
    night_clock_sigma_s: float = 0.0
    heavy_tails: bool = False

    def __post_init__(self) -> None:
        self.require("offset_arcsec", -3600, 3600)
        self.require("clock_error_s", -3600, 3600)
        self.require("fault_days", -1, 1000)
        for size in (
            "tracklet_bias_arcsec",
            "timing_sigma_s",
            "drift_arcsec",
            "night_bias_arcsec",
            "night_clock_sigma_s",
        ):
            self.require(size, 0, 3600)
        self.require("noise_scale", 0, 1000)
        self.require("sigma_range_km", 1e-5, 100)
        self.require("orbit_height_km", 500, 5000)


class Breakup(Checked, frozen=True):
    """An explosion of one object of the population."""

    regime: Regime = "geo"
    fragments: int = 239  # all that are larger than 10 cm
    when: float = 0.375  # as a share of the whole span
    parent_seen: bool = True  # False: no telescope saw the parent

    def __post_init__(self) -> None:
        self.require("fragments", 1, 20_000)
        self.require("when", 0, 0.99)


class Scenario(Checked, frozen=True):
    """The same scenario always gives the same nights."""

    telescopes: tuple[Telescope, ...]
    about: str = ""
    objects: int = 100
    nights: float = 3.0
    start: str = "2025-02-03"  # a date, which starts at noon UTC, or a time
    seed: int = 1
    regimes: dict[Regime, float] = msgspec.field(default_factory=lambda: {"geo": 1.0})  # relative numbers

    # `survey` sweeps two fences beside the Earth's shadow; `tasked` visits each object at random times.
    strategy: Literal["survey", "tasked"] = "survey"
    visits_per_night: float = 2.5  # of each object by all telescopes, when tasked
    images: tuple[int, int] = (4, 7)  # fewest and most in a tracklet, when tasked
    cloud: float = 0.2  # share of the time that a site is clouded out
    missed: float = 0.1  # chance that an object in the field is not detected

    clutter: float = 0.0  # false tracklets for each real one
    outliers: float = 0.0  # share of images that are tens of sigmas off
    repeats: float = 0.0  # share of tracklets that are sent twice
    burns: float = 0.0  # share of objects that make one burn
    light_debris: float = 0.0  # share of objects of 0.5 to 10 m^2/kg; none in low orbits
    breakups: tuple[Breakup, ...] = ()
    stop_hours_after_breakup: float | None = None

    prior: float = 0.0  # share of objects that are in the prior catalogue
    prior_error_km: float = 30.0
    # Shares of the objects.
    electric: float = 0.0
    relocations: float = 0.0
    spirals: float = 0.0
    drag_make_up: float = 0.0
    area_change: float = 0.0  # sigma of the logarithm of every object's area, drawn anew each day
    weather_k: float = 0.0  # sigma of the exospheric temperature about its usual value

    def __post_init__(self) -> None:
        for share in ("cloud", "missed", "outliers", "repeats", "burns", "light_debris", "prior"):
            self.require(share, 0, 1)
        for share in ("electric", "relocations", "spirals", "drag_make_up", "area_change"):
            self.require(share, 0, 1)
        self.require("weather_k", 0, 300)
        self.require("objects", 1, 100_000)
        self.require("nights", 0.1, 400)
        self.require("seed", 0, 2**63)
        self.require("visits_per_night", 0.01, 50)
        self.require("images", 1, 100)
        self.require("clutter", 0, 100)
        self.require("stop_hours_after_breakup", 0, 10_000)
        self.require("prior_error_km", 0.001, 1000)
        names = [telescope.site.name for telescope in self.telescopes]
        if not 0 < len(set(names)) == len(names) <= 100:
            raise ValueError("there must be 1 to 100 telescopes, each with its own name")
        if self.images[0] > self.images[1]:
            raise ValueError(f"images is {self.images}, and must give the fewest first")
        shares = self.regimes.values()
        if not (set(self.regimes) <= set(REGIMES) and any(shares) and all(0 <= share < 1e9 for share in shares)):
            raise ValueError(f"regimes must give a positive share to some of {', '.join(REGIMES)}")
        if self.strategy == "survey" and any(telescope.site.in_orbit for telescope in self.telescopes):
            raise ValueError("an observer in orbit cannot survey: set strategy to tasked")
        if self.stop_hours_after_breakup is not None and not self.breakups:
            raise ValueError("stop_hours_after_breakup needs a breakup")
        if (self.objects + sum(breakup.fragments for breakup in self.breakups)) * self.nights > MAX_OBJECT_NIGHTS:
            raise ValueError(f"objects and fragments times nights must not exceed {MAX_OBJECT_NIGHTS:,}")
        if self.span[1] > LATEST_TIME - DAY:
            raise ValueError(f"the nights must end within the year {LAST_YEAR}")

    @property
    def span(self) -> tuple[float, float]:
        """The first and last time."""
        start = parse_utc(self.start if ":" in self.start else f"{self.start}T12:00")
        return start, start + self.nights * DAY
