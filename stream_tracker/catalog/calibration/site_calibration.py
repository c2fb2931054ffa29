"""Measure each site against the catalogue from time to time, and correct for its errors.

That is done daily, whenever the catalogue has doubled, and at once when a site's tracklets miss several tracks. A
manoeuvre waits for it, unless other well-known objects vouch for the site. Where nobody can be blamed, the sites'
errors are taken to be as wide as their disagreement.
"""

import math
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.catalog.calibration import error_sizes as size
from stream_tracker.catalog.calibration import site_errors
from stream_tracker.catalog.calibration.blame import SMALLEST_FAULT, considered_cause
from stream_tracker.catalog.calibration.image_noise import noise_scale
from stream_tracker.catalog.calibration.night_errors import (
    Explanation,
    Fault,
    NightModel,
    kept_fault,
    normal_equations,
    without_loudest,
)
from stream_tracker.catalog.calibration.site_errors import UNITS
from stream_tracker.catalog.calibration.site_jumps import MISFITS_FOR_A_PASS
from stream_tracker.catalog.calibration.site_reports import lasting_errors, mark_stale, publish, recalibrate
from stream_tracker.catalog.calibration.site_residuals import Night, Sample, sample_residuals, sampled_tracks
from stream_tracker.catalog.state import SiteState
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.messages.events import BiasCause
from stream_tracker.messages.records import SiteRecord
from stream_tracker.observations.calibration import Calibration, SpanErrors, first_calibration
from stream_tracker.observations.site import Site

_FIRST_PASS, _PASS_GROWTH = 16, 2.0  # tracklets linked
_SUSPECT_GROWTH = 1.2  # in place of that, while a site is under suspicion
_LEAST_TRACKLET_BIAS = 0.05  # of the noise of one image
_DRIFT_TOLERANCE = 0.3  # the same; a smaller change is not worth deriving the site's admissible regions again
_USUAL_NIGHTS = 3  # the first guess at the size of a night's errors counts for so many nights
_DIGITS = 9, 9, 5, 9, 5  # of a span, which every linker is sent
_NOISE_FAULT = 1.5
_KEPT_SPANS, _KEPT_S = 100, 8 * DAY  # a usual night is let go once few fits reach back to it
_misfits_of, _is_in_doubt = attrgetter("misfits"), attrgetter("in_doubt")


def give_site(store: TrackStore, site: Site) -> None:
    """A site whose facts have changed is measured afresh."""
    state = store.state.sites.get(site.name)
    if state is None or state.record.site != site:
        store.state.sites[site.name] = SiteState(SiteRecord(site, first_calibration(site)))
        publish(store, site.name)


def _is_suspected(site: SiteState) -> bool:
    return site.suspected or any(map(_is_in_doubt, site.record.calibration.spans[-2:]))


def is_due(store: TrackStore, agreed: float) -> bool:
    """Once a day, whenever the catalogue has doubled, and sooner if a site's tracklets stop fitting."""
    state = store.state
    since = state.linked - state.linked_at_calibration
    if max(map(_misfits_of, state.sites.values()), default=0) >= MISFITS_FOR_A_PASS and len(state.tracks) > 1:
        return True
    if since < _FIRST_PASS:
        return False
    if state.clock.calibrated_at is not None and agreed - state.clock.calibrated_at > DAY:
        return True
    if state.linked > _PASS_GROWTH * state.linked_at_calibration:
        return True
    return state.linked > _SUSPECT_GROWTH * state.linked_at_calibration and any(
        map(_is_suspected, state.sites.values())
    )


def _sizes(calibration: Calibration) -> tuple[float, float, float]:
    return calibration.wander_rad, calibration.timing_s, calibration.drift_rad


def _usual_sizes(site: Site) -> tuple[float, float, float]:
    return site.sigma_arcsec * ARCSEC, max(first_calibration(site).timing_s, 1e-3), site.sigma_arcsec * ARCSEC


class _Pass:
    """One sample of residuals, under trial calibrations, and its likeliest explanation."""

    def __init__(self, store: TrackStore, sample: Sample, trial: dict[str, Calibration]) -> None:
        self._store, self._sample, self._trial = store, sample, trial
        self.names = sorted({night.site for night in sample.nights})
        self._sites = np.array([self.names.index(night.site) for night in sample.nights])
        nights = [(trial[night.site], first) for night, (first, _) in zip(sample.nights, sample.seen, strict=True)]
        self._in_force = [calibration.at(time) for calibration, time in nights]
        self._present = np.array([lasting_errors(each) for each in self._in_force])
        usual = np.array([(each.night_rad, each.night_rad, each.night_clock_s, 0.0) for each, _ in nights]) / UNITS
        spans = [calibration.span_at(time) for calibration, time in nights]
        faults = {
            night: kept_fault(lasting_errors(span) / UNITS, math.isfinite(span.start))
            for night, span in enumerate(spans)
            if span.fault
        }
        self._model = self._model_of(sample, usual)
        self.explanation: Explanation = self._model.explain(faults)
        if new := self.explanation.faults.keys() - faults.keys():
            self._sample = without_loudest(sample, new)
            self._model = self._model_of(self._sample, usual)
            self.explanation = self._model.explain(faults)

    def _model_of(self, sample: Sample, usual: Array) -> NightModel:
        information, pull = normal_equations(sample)
        return NightModel(information, pull + information @ (self._present / UNITS).ravel(), self._sites, usual)

    def calibrations(self, blamed: list[bool]) -> dict[str, Calibration]:
        """With lasting errors for the blamed sites alone."""
        findings, faults = self.explanation.findings, self.explanation.faults
        kinds = tuple(
            finding.kind if blame else site_errors.GOOD for finding, blame in zip(findings, blamed, strict=True)
        )
        lasting, own, sigmas = self._model.errors(kinds, faults)
        lasting, own, sigmas = lasting * UNITS, own * UNITS, sigmas * UNITS
        lasting[:, site_errors.ABERRATION] = lasting[:, site_errors.ABERRATION].round()
        sites = [self._store.state.sites[name] for name in self.names]
        sizes = size.error_sizes(
            self._sample,
            self._sites,
            lasting[self._sites] + own - self._present,
            np.array([_sizes(each) for each in self._in_force]),
            np.array([_sizes(self._trial[name]) for name in self.names]),
            np.array([_usual_sizes(site.record.site) for site in sites]),
        )
        found = {}
        for number, (name, site) in enumerate(zip(self.names, sites, strict=True)):
            spans = [
                _span(self._sample.nights[night], own[night], sigmas[night], faults.get(night))
                for night in np.flatnonzero(self._sites == number).tolist()
            ]
            found[name] = _calibration(self._store, site, lasting[number], sizes[number], spans)
        return self._trial | found


def _span(night: Night, errors: Array, sigmas: Array, prior: Fault | None) -> SpanErrors:
    (east, north, clock, _), (sigma_east, sigma_north, sigma_s, _) = errors.tolist(), sigmas.tolist()
    sigma_rad = math.hypot(sigma_east, sigma_north) / math.sqrt(2)
    fault = prior is not None and prior.is_blamed
    if fault:  # offset and clock may trade against each other, which their sigmas alone do not show
        sigma_rad = min(sigma_east, sigma_north)
        sigma_s = min(sigma_s, 0.05 * abs(clock))
    fault = fault and bool(np.abs(errors / UNITS).max() > SMALLEST_FAULT)
    figures = (
        round(figure, digits) for figure, digits in zip((east, north, clock, sigma_rad, sigma_s), _DIGITS, strict=True)
    )
    east, north, clock, sigma_rad, sigma_s = figures
    return SpanErrors(
        night.start, night.end, east, north, clock, sigma_rad, sigma_s, fault, bool(prior and not prior.is_blamed)
    )


def _calibration(
    store: TrackStore, site: SiteState, lasting: Array, sizes: Array, spans: list[SpanErrors]
) -> Calibration:
    earlier, first, scale = site.record.calibration, first_calibration(site.record.site), noise_scale(site)
    noise, (bias, timing, drift) = scale * site.record.site.sigma_arcsec * ARCSEC, sizes.tolist()
    if abs(math.hypot(drift, noise) / math.hypot(earlier.drift_rad, noise) - 1) < 0.5 * _DRIFT_TOLERANCE**2:
        drift = earlier.drift_rad
    measured, oldest = (
        {span.start for span in spans},
        store.state.clock.shown - _KEPT_S,
    )
    spans += [span for span in earlier.spans if span.start not in measured and (span.fault or span.end > oldest)]
    usual = [span for span in spans if not (span.fault or span.in_doubt)]
    offsets = sum((span.east_rad**2 + span.north_rad**2) / 2 + span.sigma_rad**2 for span in usual)
    clocks = sum(span.clock_s**2 + span.sigma_s**2 for span in usual)
    first_clock = first.night_clock_s * (
        1.0 if site.record.site.night_clock_sigma_s else timing / (first.timing_s or 1.0)
    )
    east, north, clock, aberration = lasting.tolist()
    return Calibration(
        east,
        north,
        clock,
        aberration + 0.0,
        scale,
        max(bias, _LEAST_TRACKLET_BIAS * noise),
        timing,
        drift,
        math.sqrt((offsets + _USUAL_NIGHTS * first.night_rad**2) / (len(usual) + _USUAL_NIGHTS)),
        math.sqrt((clocks + _USUAL_NIGHTS * first_clock**2) / (len(usual) + _USUAL_NIGHTS)),
        tuple(sorted(spans, key=attrgetter("start"))[-_KEPT_SPANS:]),
    )


def _has_changed(site: Site, before: Calibration, after: Calibration) -> bool:
    """Enough for its tracks to be worth re-fitting."""
    noise = 0.5 * site.sigma_arcsec * ARCSEC
    widths = [math.hypot(each.wander_rad, noise * each.noise_scale) for each in (before, after)]
    times = [span.start for span in after.spans if span.fault or before.span_at(span.start).fault or span.in_doubt] + [
        -math.inf
    ]
    moved = max(
        np.abs((lasting_errors(after.at(time)) - lasting_errors(before.at(time))) / UNITS).max() for time in times
    )
    return max(widths) > 1.5 * min(widths) or moved * ARCSEC > 0.5 * min(widths)


def calibrate(store: TrackStore, agreed: float) -> bool:
    """True if some site changed enough for its tracks to be worth re-fitting.

    A suspected fault is looked at again, on more tracks and with the sharper weights that correcting it allows.
    """
    state = store.state
    state.linked_at_calibration, state.clock.calibrated_at = state.linked, agreed
    sites = {name: state.sites[name] for name in sorted(store.table.sites())}
    trial, causes = {name: site.record.calibration for name, site in sites.items()}, dict[str, BiasCause]()
    for thorough in (False, True):
        sample = sample_residuals(store, sampled_tracks(store, thorough), trial)
        if not sample.tracks:
            break
        measured = _Pass(store, sample, trial)
        findings = dict(zip(measured.names, measured.explanation.findings, strict=True))
        blamed = [finding.kind != site_errors.GOOD for finding in findings.values()]
        if thorough or not (
            any(blamed) or measured.explanation.faults or any(s.record.cause != "none" for s in sites.values())
        ):
            causes = {name: considered_cause(finding, sites[name]) for name, finding in findings.items()}
            trial = measured.calibrations([cause != "none" for cause in causes.values()])
            break
        trial = measured.calibrations(blamed)
    changed = set()
    for name, site in sites.items():
        after, cause = replace(trial[name], noise_scale=noise_scale(site)), causes.get(name, site.lasting_cause)
        if cause in ("none", "noise"):
            cause = "noise" if after.noise_scale > _NOISE_FAULT else "none"
        if _has_changed(site.record.site, site.record.calibration, after):
            changed.add(name)
            site.recent = []
        recalibrate(store, site, after, cause)
    for site in state.sites.values():
        site.misfits = 0
    if changed:
        mark_stale(store, changed, [])
    return bool(changed)
