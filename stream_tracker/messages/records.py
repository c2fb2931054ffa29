"""The present state of a tracklet, track, site or cloud: lines of the output files and of the compacted topics."""

import math
from typing import Any, Literal

import msgspec
import numpy as np

from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.messages.events import BiasCause
from stream_tracker.observations.site import Calibration, Site

TrackletStatus = Literal["confirmed", "tentative", "uncorrelated", "cluster", "rejected", "duplicate"]
TrackStatus = Literal["confirmed", "tentative", "lost", "broken_up"]


class Assignment(msgspec.Struct, frozen=True, gc=False):
    """Where a tracklet stands. Residuals are observed minus fitted, at its middle, for a confirmed one."""

    tracklet_id: str
    track_id: str | None
    status: TrackletStatus
    site: str | None = None
    time: str | None = None
    cluster_id: str | None = None
    residual_east_arcsec: float | None = None
    residual_north_arcsec: float | None = None


class TrackRecord(msgspec.Struct, frozen=True, kw_only=True):
    """A track at an epoch inside its newest tracklet. State and covariance are GCRF, in km and km/s.

    `orbit_vector` and `orbit_covariance` say the same in equinoctial elements (mean motion, e cos and e sin of the
    longitude of perigee, tan(i/2) cos and sin of the node, mean longitude), followed by the area to mass for
    sunlight and for drag in m^2/kg. Predict from those. `manoeuvres` are time windows.
    A tentative track has a `probability`, and the three masses after it while its orbit is not observable.
    """

    track_id: str
    status: TrackStatus
    epoch: str
    state: list[float]
    covariance: list[list[float]]
    tracklet_ids: list[str]
    semi_major_axis_km: float
    eccentricity: float
    inclination_deg: float
    area_to_mass_m2_kg: float
    orbit_vector: list[float]
    orbit_covariance: list[list[float]]
    probability: float | None = None
    belief: float | None = None
    plausibility: float | None = None
    none_of_these: float | None = None
    name: str | None = None
    number: int | None = None
    designator: str | None = None
    label: str | None = None
    cluster_id: str | None = None
    manoeuvres: list[tuple[str, str]] = []

    @classmethod
    def of(cls, orbit: Orbit, **fields: Any) -> "TrackRecord":
        keplerian = orbit.keplerian
        return cls(
            epoch=format_utc(orbit.epoch),
            state=orbit.state_gcrf.tolist(),
            covariance=orbit.state_covariance.tolist(),
            semi_major_axis_km=round(keplerian.semi_major_axis_km, 3),
            eccentricity=round(keplerian.eccentricity, 7),
            inclination_deg=round(math.degrees(keplerian.inclination_rad), 5),
            area_to_mass_m2_kg=round(orbit.area_to_mass_m2_kg, 4),
            orbit_vector=orbit.mean.tolist(),
            orbit_covariance=orbit.covariance.tolist(),
            **fields,
        )

    @property
    def orbit(self) -> Orbit:
        return Orbit(parse_utc(self.epoch), np.array(self.orbit_vector), np.array(self.orbit_covariance))


class SiteRecord(msgspec.Struct, frozen=True):
    """A site as it was given, and as the catalogue has measured it."""

    site: Site
    calibration: Calibration = Calibration()
    cause: BiasCause = "none"
    message: str = ""
    noise_arcsec: float | None = None


class FragmentRecord(msgspec.Struct, frozen=True, gc=False):
    """A fragment at its cloud's epoch. Without a track, its orbit rests on the cloud's origin."""

    track_id: str | None
    tracklets: int
    period_minutes: float
    perigee_height_km: float
    apogee_height_km: float
    delta_v_m_s: float
    position_km: tuple[float, float, float]  # GCRF


class CloudSize(msgspec.Struct, frozen=True, gc=False):
    """A cloud at one update. `position_sigmas_km` are along its principal axes, longest first."""

    epoch: str
    estimated_count: float
    catalogued_count: int
    position_sigmas_km: tuple[float, float, float]


class ClusterRecord(msgspec.Struct, frozen=True, kw_only=True):
    """A breakup cloud. `centroid` and `extent` are equinoctial; positions are GCRF, of the fragments at `epoch`."""

    cluster_id: str
    epoch: str
    detected_at: str
    event_time: str
    event_time_sigma_s: float
    parent_track_id: str | None
    estimated_count: float
    centroid: list[float]
    extent: list[list[float]]
    position_mean_km: list[float]
    position_covariance_km2: list[list[float]]
    catalogued_count: int = 0
    origin_km: list[float] = []  # GCRF, at `event_time`
    centroid_covariance: list[list[float]] = []
    fragments: list[FragmentRecord] = []
    history: list[CloudSize] = []  # oldest first


class Changes(msgspec.Struct):
    """The records that have changed since they were last asked for."""

    assignments: list[Assignment] = []
    tracks: list[TrackRecord] = []
    removed_track_ids: list[str] = []
    sites: list[SiteRecord] = []
    clusters: list[ClusterRecord] = []
