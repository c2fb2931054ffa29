import msgspec
import numpy as np
import pytest

from stream_tracker.messages.codec import encode
from stream_tracker.observations.calibration import Calibration, SpanErrors
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.table import TrackletTable
from stream_tracker.simulation import simulate


def reduced_nights(scenario):
    nights = simulate(scenario, objects=25, nights=3, seed=1)
    sites = {site.name: site for site in nights.sites}
    return [reduce_tracklet(each, sites[each.site]) for each in nights.tracklets]


@pytest.mark.parametrize("scenario", ["mixed", "ranges", "from-orbit"])
def test_packed_tracklets_come_back_the_same_even_after_rows_have_moved(scenario):
    seen = reduced_nights(scenario)
    first = seen[1].tracklet
    images = tuple(msgspec.structs.replace(image, magnitude=np.float64(0.0)) for image in first.images)
    seen[1] = msgspec.structs.replace(seen[1], tracklet=msgspec.structs.replace(first, images=images, label="Ø"))
    copies = [
        msgspec.structs.replace(each, tracklet=msgspec.structs.replace(each.tracklet, tracklet_id=f"copy {place}"))
        for place, each in enumerate(seen)
    ]
    table = TrackletTable.of(copies + seen)
    table.show(len(table) - 1)
    table.pack_hidden()
    for each in copies:
        table.remove(each.tracklet_id)
    assert table.compact() is not None
    assert encode(list(table)) == encode(table) == encode(seen)
    assert (table.at(0) is seen[0], table.at(len(seen) - 1) is seen[-1]) == (False, True)
    assert first.tracklet_id in {each.tracklet_id for each in table.with_magnitudes(table.ids)}


def test_calibrating_a_table_gives_the_rows_of_one_that_was_made_so():
    seen = reduced_nights("mixed")
    seen = [seen[place] for place in np.random.default_rng(0).permutation(len(seen))]
    first, middle, last = np.quantile([each.epoch for each in seen], [0.2, 0.5, 0.8]).tolist()
    spans = SpanErrors(first, middle, 1e-5), SpanErrors(middle + 3600, last, 0.0, 2e-5, 0.1, fault=True)
    calibrations = {each.site: Calibration(1e-6, noise_scale=1.5, drift_rad=1e-6, spans=spans) for each in seen}
    early, late = TrackletTable.of(seen, calibrations), TrackletTable.of(seen)
    for table in (early, late):
        for index in range(0, len(seen), 2):
            table.show(index)
    for site, calibration in calibrations.items():
        late.calibrate(site, calibration)
    assert np.array_equal(early.rows, late.rows)
    assert np.array_equal(early.shown.scan_blocks, late.shown.scan_blocks)
