"""What the catalogue takes, and what it tells the linkers."""

import math

import msgspec

from stream_tracker.admissible_regions.mixture import Region
from stream_tracker.astro.forces.dynamics import Dynamics, SpaceWeather
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.sgp4_elements import Sgp4Elements
from stream_tracker.estimation.least_squares.trajectories import Propagation
from stream_tracker.messages.corrections import Correction
from stream_tracker.messages.events import AnyEvent
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet

# From this many tracks and uncorrelated tracklets on, a sky is large: the catalogue does not wait for answers, but
# takes each `LEAD` tracklets after it asked. In a smaller sky that many would span several tracklets of one object.
LARGE_SKY, LEAD = 5000, 512
_LINKER_SHORTFALL = 10.0  # in log odds: the full force model can be that much more convincing than the linker's


class Message(msgspec.Struct, frozen=True, eq=False, tag_field="type", gc=False):
    pass


class Observed(Message, frozen=True, tag="observed"):
    """A tracklet from intake."""

    tracklet: ReducedTracklet


class Hypothesis(msgspec.Struct, frozen=True, eq=False, gc=False):
    """Tracklets that one orbit explains. The orbit has mean elements, at the epoch of the tracklet searched for.

    `log_ratio` is the likelihood ratio against "unrelated"; `probability` is its share among its rivals.
    """

    tracklet_ids: tuple[str, ...]
    orbit: Orbit
    log_ratio: float
    probability: float
    belief: float | None = None
    plausibility: float | None = None
    none_of_these: float | None = None

    def is_worth_a_fit(self, settings: Settings) -> bool:
        """Whether the full force model might confirm it."""
        least = math.log(settings.catalog.confirmation_odds) - _LINKER_SHORTFALL
        return len(self.tracklet_ids) >= settings.catalog.min_tracklets and self.log_ratio > least


class Proposal(Message, frozen=True, tag="proposal"):
    """A linker's answer for one tracklet: its rival hypotheses, best first, or none."""

    tracklet_id: str
    hypotheses: tuple[Hypothesis, ...] = ()


class SiteGiven(Message, frozen=True, tag="site"):
    """A new site, or new facts of a known one."""

    site: Site


class SettingsGiven(Message, frozen=True, tag="settings"):
    settings: Settings


class KnownObject(msgspec.Struct, frozen=True, eq=False, omit_defaults=True):
    """An entry of a prior catalogue: either an orbit with its covariance, or SGP4 mean elements.

    `designator` is the international one, such as 2015-011A. The last two fields are the object's older entries.
    """

    name: str | None = None
    number: int | None = None
    orbit: Orbit | None = None
    mean_elements: Sgp4Elements | None = None
    designator: str | None = None
    older_elements: tuple[Sgp4Elements, ...] = ()
    older_orbits: tuple[Orbit, ...] = ()

    @property
    def epoch(self) -> float:
        given = self.orbit or self.mean_elements
        return given.epoch if given else 0.0

    def nearest(self, time: float) -> "KnownObject":
        """The object with the one entry whose epoch is nearest to a time (`astro.time` seconds)."""
        older: tuple[Sgp4Elements | Orbit, ...] = (*self.older_elements, *self.older_orbits)
        best = min(older, key=lambda each: abs(each.epoch - time), default=None)
        if best is None or abs(self.epoch - time) <= abs(best.epoch - time):
            return self
        orbit, elements = (best, None) if isinstance(best, Orbit) else (None, best)
        return KnownObject(self.name, self.number, orbit, elements, self.designator)


class KnownObjectsGiven(Message, frozen=True, tag="known_objects"):
    """Entries to add to the prior. One with the number, or else the name, of an earlier entry replaces it."""

    objects: tuple[KnownObject, ...]


class WeatherGiven(Message, frozen=True, tag="space_weather"):
    """Replaces any earlier space weather."""

    weather: SpaceWeather


CatalogInput = Observed | Proposal | SiteGiven | SettingsGiven | KnownObjectsGiven | WeatherGiven | Correction


class Uncorrelated(Message, frozen=True, tag="uncorrelated"):
    """A tracklet enters the pool, with its admissible-region pdf; a single image has none.

    With `search`, exactly one linker answers with a `Proposal`. `unknown_objects` is the catalogue's estimate.
    With an `environment` of weather and gravity field, the linker also works out the trajectories of the first fit.
    """

    tracklet: ReducedTracklet
    region: Region | None
    search: bool = True
    unknown_objects: float = 0.0
    environment: Dynamics | None = None


class Claimed(Message, frozen=True, tag="claimed"):
    """Tracklets leave the pool: a track took them, or they aged out."""

    tracklet_ids: tuple[str, ...]


class Calibrated(Message, frozen=True, tag="calibrated"):
    site: str
    calibration: Calibration


Notice = Uncorrelated | Claimed | Calibrated | SettingsGiven


class Outcome(msgspec.Struct):
    """What one input led to: events for the world, and notices that every linker must apply in order.

    `propagations` are those that reviews will soon need. Any worker may answer them, and none has to.
    """

    events: list[AnyEvent] = []
    notices: list[Notice] = []
    propagations: list[Propagation] = []
