import math

import numpy as np
import pytest
from msgspec.structs import replace

from stream_tracker import InputWarning, Site, Tracklet, TrackRecord, export, load_sites, read_tracklets
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.output.exports.iod import iod_lines
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.tracklet import Image
from tests.formats.true_folder import write_folder
from tests.planning.scenes import DUSK, TEIDE, observe, orbit_of, overhead


def test_line_has_its_fields_in_their_columns_and_rounds_with_a_carry():
    time, site = parse_utc("2024-03-01T23:59:59.9997"), Site("4172", 52.4, 5.3, 0.0, 18.0)
    images = (
        Image(time, math.tau - 1e-9, math.radians(-0.635), None, -1.24),
        Image(time + 1, 1.0, math.radians(9.99999)),
    )
    assert list(iod_lines(Tracklet("a", "4172", images), site, "4172", 25544, "1998-067A")) == [
        "25544 98 067A   4172 G 20240302000000000 76 25 0000000-003810 37 S-012",
        "25544 98 067A   4172 G 20240302000001000 76 25 0349183+100000 37",
    ]


def test_export_is_read_back_with_its_sites_within_the_rounding_of_the_format(tmp_path):
    rng = np.random.default_rng(1)
    sites = [replace(TEIDE, angles="inertial"), replace(TEIDE, name="9999"), Site("SPACE", None, None, None, 1.0)]
    given = [observe(overhead(), DUSK + 3600 * i, rng, f"t{i}", site=site) for i, site in enumerate(sites[:2])]
    aloft = Tracklet("t2", "SPACE", (Image(DUSK + 9000, 1.0, 0.0, observer_gcrf_km=(7000.0, 0.0, 0.0)),))
    track = TrackRecord.of(orbit_of(overhead()), track_id="T1", status="confirmed", tracklet_ids=["t0", "t1", "t2"])
    folder = write_folder(tmp_path / "out", [track], [*given, aloft], sites)
    with pytest.warns(InputWarning, match="SPACE is left out"):
        lines, listed = export(folder.path, "iod", tmp_path / "night.iod")
    stations = {site.name: site for site in load_sites(listed)}
    read = read_tracklets(lines, stations.values())
    assert [(each.site, len(each.images)) for each in read] == [("9998", 5), ("9999", 5)]
    for before, site, after in zip(given, sites, read, strict=False):
        one, other = reduce_tracklet(before, site), reduce_tracklet(after, stations[after.site])
        assert math.dist(one.attributable.direction, other.attributable.direction) < 0.6 * ARCSEC
        assert math.dist(site.position_itrf_km, stations[after.site].position_itrf_km) < 0.001
