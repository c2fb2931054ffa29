"""Errors that a tracklet or a night shares, through the whole tracker."""

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.scoring import Run, score
from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.messages.records import FitQuality
from stream_tracker.simulation import SCENARIOS, simulate
from stream_tracker.tracker.tracker import Tracker
from tests.tracks import of_type


def tracked(name, first=None, every=None, **changes):
    """With these changes to its first telescope, and to every one."""
    telescopes = [replace(each, **every or {}) for each in SCENARIOS[name].telescopes]
    telescopes[0] = replace(telescopes[0], **first or {})
    nights = simulate(name, telescopes=tuple(telescopes), **changes)
    tracker = Tracker(nights.sites)
    return nights, tracker, [event for each in nights.tracklets for event in tracker.add(each)]


@pytest.mark.parametrize(
    "fault",
    [
        {"clock_error_s": 0.5, "fault_days": (1, 2)},
        {"offset_arcsec": (0, 6), "fault_days": (2, 3)},
        {"clock_error_s": -3, "fault_days": (2.5, 4)},
    ],
    ids=["clock, early", "angles", "from the middle of a night to the end of the next"],
)
def test_a_passing_fault_is_named_with_its_span_and_seen_to_end(fault):
    nights, tracker, events = tracked("geo-small", fault, nights=5)
    found, (first, last) = (
        of_type(events, "site_bias"),
        (nights.scenario.span[0] + DAY * at for at in fault["fault_days"]),
    )
    assert {event.site for event in found} == {"PALMA"}
    assert found[-1].cause == "none"
    record = tracker.sites()[0]
    assert (record.cause, len(record.faults)) == ("none", 1)
    assert parse_utc(record.faults[0].start) == pytest.approx(first, abs=0.15 * DAY)
    assert parse_utc(record.faults[0].end) == pytest.approx(last, abs=0.15 * DAY)
    during, after = record.calibration.at(last - 0.4 * DAY), record.calibration.at(last + 0.6 * DAY)
    assert during.clock_s - during.east_rad / ARCSEC / 15 == pytest.approx(fault.get("clock_error_s", 0), abs=0.08)
    assert during.north_rad / ARCSEC == pytest.approx(fault.get("offset_arcsec", (0, 0))[1], abs=0.6)
    assert abs(after.clock_s) < 0.05
    assert not any(track.manoeuvres for track in tracker.tracks())
    assert len(of_type(events, "manoeuvre")) == len(of_type(events, "manoeuvre_withdrawn")) <= 3


def test_the_sizes_of_shared_errors_are_learnt():
    sizes = {"tracklet_bias_arcsec": 1.5, "drift_arcsec": 3.0, "timing_sigma_s": 0.06}
    _, tracker, events = tracked("mixed", every=sizes, objects=200)
    learnt = [
        (one.wander_rad / ARCSEC, one.drift_rad / ARCSEC, one.timing_s)
        for one in (site.calibration for site in tracker.sites())
    ]
    assert np.median(learnt, axis=0) == pytest.approx(list(sizes.values()), rel=0.25)
    assert of_type(events, "site_bias") == []
    quality = FitQuality.of((track.residual_rms_arcsec, track.normalised_innovation) for track in tracker.tracks())
    assert quality.normalised_innovation == pytest.approx(1, abs=0.3)


def test_a_sites_file_gives_the_sizes_to_start_from():
    site = replace(
        SCENARIOS["geo-small"].telescopes[0].site, timing_sigma_s=0.2, drift_arcsec=5.0, night_bias_arcsec=2.0
    )
    (record,) = Tracker([site]).sites()
    calibration = record.calibration
    assert (calibration.timing_s, calibration.drift_rad, calibration.night_rad) == (0.2, 5 * ARCSEC, 2 * ARCSEC)


def test_covariances_stay_honest_under_heavy_tails():
    nights = simulate("rough", objects=150)
    figures = score(nights, Run.from_nights(nights))
    assert (figures["false_tracks"], figures["passive_flagged"]) == (0, 0)
    assert figures["inside_99"] > 0.94
    assert 3 < figures["nees_median"] < 9
