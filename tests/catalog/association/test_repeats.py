import msgspec
import numpy as np
import pytest

from stream_tracker.catalog.association.repeats import ImageIndex, repeats_images
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.table import TrackletTable
from stream_tracker.simulation import simulate


@pytest.mark.parametrize("scenario", ["geo-small", "low", "amateur"])
def test_the_index_finds_what_comparing_with_every_tracklet_finds(scenario):
    nights, random = simulate(scenario, objects=20, seed=2), np.random.default_rng(0)
    sites, table, repeats = {site.name: site for site in nights.sites}, TrackletTable(), 0
    index = ImageIndex(table)
    for count in range(600):
        drawn = nights.tracklets[random.integers(min(len(nights.tracklets), 300))]
        first, last = sorted(random.integers(len(drawn.images), size=2))
        tracklet = msgspec.structs.replace(drawn, tracklet_id=f"t{count}", images=drawn.images[first : last + 1])
        same = [each.tracklet_id for each in table if repeats_images(tracklet, each.tracklet)]
        reduced = reduce_tracklet(tracklet, sites[tracklet.site])
        assert index.first_with_images_of(reduced) == min(same, default=None)
        repeats += bool(same)
        table.add(reduced)
        if count % 3 == 2:
            table.remove(random.choice(list(table.row_of)))
            table.compact()
    assert repeats > 50
    assert table.compactions
