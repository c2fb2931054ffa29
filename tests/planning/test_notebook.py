import json
import sys
from datetime import datetime, timedelta, timezone

import pytest

import stream_tracker
from tests.planning.asking import answer


def test_folder_opens_as_frames_that_join_on_their_ids(known_folder):
    tables = stream_tracker.open_folder(known_folder)
    tracks, images, residuals, events = (
        tables.tracks(),
        tables.observations(),
        tables.residuals("BELT 1"),
        tables.events(),
    )
    assert tracks[["name", "number", "tracklets"]].to_numpy().tolist() == [["BELT 1", 106, 6]]
    assert len(images.merge(residuals, on=["track_id", "tracklet_id", "time"])) == len(images) == 30
    assert residuals.residual_east_arcsec.abs().max() < 1
    assert residuals["mag"].max() - residuals["mag"].min() > 0.2
    assert residuals.standard_magnitude.tolist() == pytest.approx([4.5] * 30, abs=0.02)
    assert events.event_id.tolist() == list(range(1, len(events) + 1))
    assert events.time.min() - images.time.min() < timedelta(minutes=1)


def test_without_pandas_the_error_names_the_way_that_still_works(known_folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="frames=False"):
        stream_tracker.open_folder(known_folder).tracks()
    tables = stream_tracker.open_folder(known_folder, frames=False)
    assert json.loads(json.dumps(tables.tracks()))[0]["designator"] == "2015-011A"
    assert len(tables.residuals()) == len(tables.observations()) == 30


def test_predict_is_the_command_as_a_function(known_folder):
    printed = answer("predict", known_folder, 106, "--site", "TEIDE", "--at", "2024-03-13T21:00")
    then = datetime(2024, 3, 13, 23, tzinfo=timezone(timedelta(hours=2)))
    assert stream_tracker.predict(stream_tracker.open_folder(known_folder), 106, "teide", then) == printed
    with pytest.raises(stream_tracker.InputError, match="fits 2 objects"):
        stream_tracker.predict(known_folder, "STAGE R/B", "TEIDE", then)


@pytest.mark.parametrize(
    ("kind", "designator"),
    [("tle", "15011A"), ("iod", "15 011A"), *((kind, "2015-011A") for kind in ("omm", "opm", "oem", "tdm", "csv"))],
)
def test_every_export_keeps_the_international_designator(known_folder, tmp_path, kind, designator):
    assert designator in stream_tracker.export(known_folder, kind, tmp_path, hours=2)[0].read_text()
