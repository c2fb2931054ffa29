"""The present state of a tracklet, track, site or cloud: lines of the output files and of the compacted topics."""

import math
from collections.abc import Iterable
from statistics import median
from typing import Any, Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.elements import BALLISTIC, THRUST
from stream_tracker.astro.forces.dynamics import PASSIVE, THRUST_UNIT_KM_S2, Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.messages.events import BiasCause
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.site import Site

OVERCONFIDENT = 3.0  # a normalised innovation; honest predictions give one
_M_S2 = 1000 * THRUST_UNIT_KM_S2

TrackletStatus = Literal["confirmed", "tentative", "uncorrelated", "cluster", "rejected", "duplicate", "retracted"]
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


class ThrustRecord(msgspec.Struct, frozen=True):
    """Steady thrust along the velocity. `covariance` is its covariance with each entry of the orbit vector."""

    along_track_m_s2: float
    sigma_m_s2: float
    covariance: list[float]


class TrackRecord(msgspec.Struct, frozen=True, kw_only=True):
    """A track at an epoch inside its newest tracklet. State and covariance are GCRF, in km and km/s.

    `orbit_vector` and `orbit_covariance` say the same in equinoctial elements (mean motion, e cos and e sin of the
    longitude of perigee, tan(i/2) cos and sin of the node, mean longitude), followed by the area to mass for
    sunlight and for drag in m^2/kg. Predict from those, with `thrust` and `dynamics`.
    `manoeuvres` are time windows.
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
    thrust: ThrustRecord | None = None
    dynamics: Dynamics = PASSIVE
    residual_rms_arcsec: float | None = None  # of the middles of the tracklets in its fit, per axis
    normalised_innovation: float | None = None  # chi-square per degree of freedom of its recent predictions
    standard_magnitude: float | None = None  # at 1,000 km and a phase angle of 90 degrees
    filter: Literal["ukf", "particle"] = "ukf"
    name_provisional: bool = False  # the name rests on one tracklet, and may be taken back

    @classmethod
    def of(cls, orbit: Orbit, **fields: Any) -> "TrackRecord":
        keplerian, mean, covariance, thrust = orbit.keplerian, orbit.mean, orbit.covariance, None
        if orbit.dynamics.thrusting:  # the published vector always ends with the ballistic coefficient
            mean, covariance, row = mean.copy(), covariance.copy(), _M_S2 * covariance[THRUST]
            sigma, row[THRUST] = math.sqrt(_M_S2 * row[THRUST]), 0.0
            thrust = ThrustRecord(_M_S2 * float(mean[THRUST]), sigma, row.tolist())
            covariance[THRUST], covariance[:, THRUST] = 0.0, 0.0
            mean[BALLISTIC], covariance[BALLISTIC, BALLISTIC] = orbit.ballistic_m2_kg, orbit.ballistic_m2_kg**2
        return cls(
            epoch=format_utc(orbit.epoch),
            state=orbit.state_gcrf.tolist(),
            covariance=orbit.state_covariance.tolist(),
            semi_major_axis_km=round(keplerian.semi_major_axis_km, 3),
            eccentricity=round(keplerian.eccentricity, 7),
            inclination_deg=round(math.degrees(keplerian.inclination_rad), 5),
            area_to_mass_m2_kg=round(orbit.area_to_mass_m2_kg, 4),
            orbit_vector=mean.tolist(),
            orbit_covariance=covariance.tolist(),
            thrust=thrust,
            dynamics=orbit.dynamics,
            **fields,
        )

    @property
    def orbit(self) -> Orbit:
        return orbit_of(parse_utc(self.epoch), self.orbit_vector, self.orbit_covariance, self.thrust, self.dynamics)


def orbit_of(
    epoch: float, vector: list[float], covariance: list[list[float]], thrust: ThrustRecord | None, dynamics: Dynamics
) -> Orbit:
    """From the fields of a `TrackRecord`."""
    orbit = Orbit(epoch, np.array(vector), np.array(covariance), replace(dynamics, thrusting=thrust is not None))
    if thrust:
        orbit.covariance[THRUST] = orbit.covariance[:, THRUST] = np.array(thrust.covariance) / _M_S2
        orbit.mean[THRUST], orbit.covariance[THRUST, THRUST] = (
            thrust.along_track_m_s2 / _M_S2,
            (thrust.sigma_m_s2 / _M_S2) ** 2,
        )
    return orbit


class FitQuality(msgspec.Struct, frozen=True):
    """Of the confirmed tracks: the medians of their own two figures, and the share whose innovations are too large."""

    residual_rms_arcsec: float | None = None
    normalised_innovation: float | None = None
    overconfident_share: float | None = None

    @classmethod
    def of(cls, tracks: Iterable[tuple[float | None, float | None]]) -> "FitQuality":
        """From each one's residual RMS and normalised innovation."""
        rms, innovations = (
            [one for one in figures if one is not None] for figures in zip((None, None), *tracks, strict=True)
        )
        if not innovations:
            return cls(round(median(rms), 3) if rms else None)
        share = sum(one > OVERCONFIDENT for one in innovations) / len(innovations)
        return cls(round(median(rms), 3) if rms else None, round(median(innovations), 3), round(share, 4))


class SiteFault(msgspec.Struct, frozen=True):
    """A fault that held for a span of time. `end` is None while it lasts."""

    start: str
    end: str | None
    cause: BiasCause
    message: str


class SiteRecord(msgspec.Struct, frozen=True):
    """A site as it was given, and as the catalogue has measured it."""

    site: Site
    calibration: Calibration = Calibration()
    cause: BiasCause = "none"
    message: str = ""
    noise_arcsec: float | None = None
    faults: tuple[SiteFault, ...] = ()

    @property
    def findings(self) -> str:
        """What is wrong now, and the last fault that has ended."""
        return " ".join(filter(None, [self.message, *[fault.message for fault in self.faults if fault.end][-1:]]))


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
    extent_freedom: float | None = None  # of the extent's inverse-Wishart distribution
    extent_relative_sigma: float | None = None  # of the length of each of its long axes
    fragments: list[FragmentRecord] = []
    history: list[CloudSize] = []  # oldest first


class Changes(msgspec.Struct):
    """The records that have changed since they were last asked for."""

    assignments: list[Assignment] = []
    tracks: list[TrackRecord] = []
    removed_track_ids: list[str] = []
    sites: list[SiteRecord] = []
    clusters: list[ClusterRecord] = []
