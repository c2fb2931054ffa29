import numpy as np
import pytest
from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.astro.orbit import Orbit
from stream_tracker.estimation.filters import ukf
from stream_tracker.estimation.least_squares.linearisation import linearise
from stream_tracker.observations.calibration import Calibration, SpanErrors
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.measurement import RESIDUAL
from stream_tracker.observations.table import TrackletTable
from tests.observations.passes import EPOCH, GROUND, Pass

SHARED = Calibration(wander_rad=3 * ARCSEC, timing_s=0.05, drift_rad=4 * ARCSEC)


def chi_squares(seen, calibration):
    """Per line, by the filter and by the fit, of tracklets with the errors of SHARED against their true orbit."""
    random, found = np.random.default_rng(1), []
    truth = Orbit.from_state(EPOCH, seen.state, 1e-16 * np.eye(6), coefficient_sigmas=(1e-6, 1e-6))
    for _ in range(300):
        errors = (
            random.normal(size=(7, 2))
            + random.normal(0, 3, 2)
            + np.outer(np.linspace(-0.5, 0.5, 7), random.normal(0, 4, 2))
        )
        tracklet, late = seen.tracklet(errors), random.normal(0, 0.05)
        tracklet = replace(tracklet, images=tuple(replace(image, time=image.time + late) for image in tracklet.images))
        table = TrackletTable.of([reduce_tracklet(tracklet, GROUND)], {GROUND.name: calibration})
        update, design = ukf.update(truth, table, 0), linearise(table, np.array([0]), truth, EPOCH, None).design
        found.append((update.innovation / update.freedom, np.mean(design[:, RESIDUAL] ** 2)))
    return np.mean(found, axis=0)


@pytest.mark.parametrize(("height_km", "seconds"), [(35786, 40), (900, 12)], ids=["geo", "leo"])
def test_errors_that_images_share_are_whitened_as_monte_carlo_says(height_km, seconds):
    seen = Pass(height_km, 7, seconds)
    assert chi_squares(seen, SHARED) == pytest.approx(1, abs=0.12)
    assert chi_squares(seen, Calibration()).min() > 10


def test_a_fault_holds_for_its_span_and_may_last_until_a_later_night_is_measured():
    fault, good = SpanErrors(0, DAY, clock_s=0.5, fault=True), SpanErrors(DAY, 2 * DAY)
    lasting, ended = Calibration(clock_s=0.1, spans=(fault,)), Calibration(clock_s=0.1, spans=(fault, good))
    assert [lasting.at(days * DAY).clock_s for days in (-0.5, 0.5, 2.5)] == [0.1, 0.6, 0.6]
    assert [lasting.at(days * DAY).timing_s for days in (0.5, 2.5)] == [0, 0.5]
    assert [ended.at(days * DAY).clock_s for days in (0.5, 1.5, 2.5)] == [0.6, 0.1, 0.1]
