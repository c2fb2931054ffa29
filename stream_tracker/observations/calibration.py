"""What has been measured of a site's errors: those that last, those of one night, and those of each tracklet."""

import math
from bisect import bisect_right
from operator import attrgetter

import msgspec

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.observations.site import Site

_UNMEASURED_RAD = 7 * ARCSEC  # room for the usual mistakes: aberration, or a clock off by a second
_LEAST_TIMING_S, _TIMING_S_PER_ARCSEC = 0.03, 0.004  # coarse angles come with times taken by hand
_DRIFT_SHARE, _NIGHT_SHARE = 0.7, 0.2  # of the noise of one image, and for the clock of a tracklet's timing
_start = attrgetter("start")


class SpanErrors(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A site's errors from `start` until before `end`, beyond its lasting ones: a night's, or part of a night's.

    Each is reported minus true. The sigmas say how well they are known. A `fault` is far beyond a usual night's.
    """

    start: float
    end: float
    east_rad: float = 0.0
    north_rad: float = 0.0
    clock_s: float = 0.0
    sigma_rad: float = 0.0
    sigma_s: float = 0.0
    fault: bool = False
    in_doubt: bool = False  # it disagrees with another site's, and either may be at fault


class Calibration(msgspec.Struct, frozen=True):
    """A site's lasting errors, each as reported minus true, then the sigmas of those that are random."""

    east_rad: float = 0.0
    north_rad: float = 0.0
    clock_s: float = 0.0
    aberration: float = 0.0  # how many times too often annual aberration is in the angles: -1, 0 or 1
    noise_scale: float = 1.0  # true noise over stated noise
    wander_rad: float = 0.0  # the offset that all images of a tracklet share, per axis
    timing_s: float = 0.0  # the timing error that they share
    drift_rad: float = 0.0  # from a tracklet's first image to its last, per axis
    night_rad: float = 0.0  # a night's offset, per axis
    night_clock_s: float = 0.0
    spans: tuple[SpanErrors, ...] = ()  # in order of time

    def span_at(self, time: float) -> SpanErrors:
        """The measured span that holds a time, or else what is expected there, from no start to no end."""
        place = bisect_right(self.spans, time, key=_start) - 1
        if place >= 0 and time < self.spans[place].end:
            return self.spans[place]
        if place >= 0 and place == len(self.spans) - 1 and (last := self.spans[place]).fault:
            # It may last, or have been mended.
            size = math.hypot(last.east_rad, last.north_rad, self.night_rad)
            clock = math.hypot(last.clock_s, self.night_clock_s)
            return SpanErrors(-math.inf, math.inf, last.east_rad, last.north_rad, last.clock_s, size, clock, True)
        return SpanErrors(-math.inf, math.inf, sigma_rad=self.night_rad, sigma_s=self.night_clock_s)

    def steady_around(self, time: float) -> tuple[float, float]:
        """From when, and until before when, `at` gives what it gives for this time."""
        edges = [edge for span in self.spans for edge in (span.start, span.end)]
        start = max((edge for edge in edges if edge <= time), default=-math.inf)
        return start, min((edge for edge in edges if edge > time), default=math.inf)

    def at(self, time: float) -> "Calibration":
        """As it holds for a tracklet at one time. What is unknown of the night's errors is added to the tracklet's."""
        span = self.span_at(time)
        return Calibration(
            self.east_rad + span.east_rad,
            self.north_rad + span.north_rad,
            self.clock_s + span.clock_s,
            self.aberration,
            self.noise_scale,
            math.hypot(self.wander_rad, span.sigma_rad),
            math.hypot(self.timing_s, span.sigma_s),
            self.drift_rad,
        )

    def changes_rates(self, other: "Calibration") -> bool:
        """Whether the two give a tracklet's rates different sigmas, and so different admissible regions."""
        return (self.noise_scale, self.drift_rad) != (other.noise_scale, other.drift_rad)


UNCALIBRATED = Calibration(wander_rad=_UNMEASURED_RAD)


def first_calibration(site: Site) -> Calibration:
    """Until a site has been measured: the sizes that its owner gives, and usual ones for the rest."""

    def given(value: float | None, usual: float) -> float:
        return float(usual if value is None else value)

    timing_s = given(site.timing_sigma_s, max(_LEAST_TIMING_S, _TIMING_S_PER_ARCSEC * site.sigma_arcsec))
    return Calibration(
        wander_rad=math.hypot(_UNMEASURED_RAD, given(site.tracklet_bias_arcsec, 0.0) * ARCSEC),
        timing_s=timing_s,
        drift_rad=given(site.drift_arcsec, _DRIFT_SHARE * site.sigma_arcsec) * ARCSEC,
        night_rad=given(site.night_bias_arcsec, _NIGHT_SHARE * site.sigma_arcsec) * ARCSEC,
        night_clock_s=given(site.night_clock_sigma_s, _NIGHT_SHARE * timing_s),
    )
