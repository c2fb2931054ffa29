import numpy as np
import pytest
from msgspec.structs import replace

from stream_tracker import InputError, OutputFolder, replay_files
from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.messages.codec import encode
from stream_tracker.messages.corrections import Correction, Detach, Merge, Name, Retract, RetractSpan
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.replay.editing import edit_folder
from tests.tracks import NIGHTS, SITE, START, confirmed, of_type, overhead, tracked, tracklets

WEEKS = [day * DAY + hours * HOUR for day in range(20) for hours in (0, 2.3 + 0.05 * day, 5.1)]


class Nightly:
    """An output folder that is extended run by run, so that every step goes through a checkpoint."""

    def __init__(self, path):
        self.path, self._input = path / "out", path / "night.jsonl"

    def send(self, *streams, **options):
        lines = (encode(RawTracklet.from_tracklet(each)) + b"\n" for stream in streams for each in stream)
        self._input.write_bytes(b"".join(lines))
        replay_files(self._input, [SITE], self.path, resume=True, **options)
        return self.tracks

    def edit(self, order, reason=None):
        return edit_folder(self.path, order, reason)

    @property
    def folder(self):
        return OutputFolder(self.path)

    @property
    def tracks(self):
        return confirmed(self.folder)

    def lines(self, tracklet_id):
        return [(one.status, one.track_id) for one in self.folder.assignments() if one.tracklet_id == tracklet_id]

    def contents(self):
        return {path.name: path.read_bytes() for path in self.path.iterdir()}


@pytest.fixture
def nightly(tmp_path):
    return Nightly(tmp_path)


def late(stream, seconds=2.0):
    return [replace(t, images=tuple(replace(image, time=image.time + seconds) for image in t.images)) for t in stream]


def ids(stream):
    return [each.tracklet_id for each in stream]


def is_honest(track, truth):
    miss = np.array(track.state) - truth.states_at(np.array([track.orbit.epoch]))[0]
    return miss @ np.linalg.solve(track.covariance, miss) < 22.5  # 999 in 1000, for six degrees of freedom


def burned(orbit, after, along_m_s):
    state = orbit.states_at(np.array([START + after]))[0]
    state[3:] *= 1 + along_m_s / 1000 / np.linalg.norm(state[3:])
    moved = Orbit.from_state(START + after, state, np.eye(6))
    moved.mean[6:] = orbit.mean[6:]
    return moved


def with_false_burn(nightly, count=18):
    """The last night is of the right object, reduced so wrongly that it seems to have burned."""
    good = tracklets(overhead(), WEEKS[:count])
    wrong = tracklets(burned(overhead(), WEEKS[count - 4] + 6 * HOUR, 0.5), WEEKS[:count], seed=1)[-3:]
    (track,) = nightly.send(good[:-3], wrong)
    assert track.manoeuvres
    return good, track


def test_replaced_night_takes_its_false_manoeuvre_with_it(nightly):
    good, before = with_false_burn(nightly)
    (after,) = nightly.send(good[-3:], replace=True, reason="new flat field")
    assert (after.track_id, after.manoeuvres, after.tracklet_ids) == (before.track_id, [], ids(good))
    assert is_honest(after, overhead())
    assert not after.dynamics.is_active
    events = list(nightly.folder.events())
    assert [event.reason for event in of_type(events, "tracklet_replaced")] == 3 * ["new flat field"]
    assert [event.reason for event in of_type(events, "manoeuvre_withdrawn")] == ["correction"]
    assert nightly.lines("a17") == [("confirmed", before.track_id)]
    stored = {each.tracklet_id: each for each in nightly.folder.tracklets()}
    assert len(list(nightly.folder.tracklets())) == len(good)
    assert stored["a17"] == nightly.folder.tracklet("a17")
    assert stored["a17"].images[0].ra_rad == pytest.approx(good[17].images[0].ra_rad, abs=1e-9)


def test_retracted_night_takes_its_false_manoeuvre_with_it_and_stays_out(nightly):
    good, before = with_false_burn(nightly)
    wrong = [nightly.folder.tracklet(name) for name in ids(good[-3:])]
    nightly.edit(RetractSpan(SITE.name, format_utc(START + WEEKS[15] - HOUR), format_utc(START + 9 * DAY)), "dome")
    nightly.send(wrong)
    (after,) = nightly.send(wrong, replace=True)
    assert (after.track_id, after.manoeuvres, after.tracklet_ids) == (before.track_id, [], ids(good[:-3]))
    assert is_honest(after, overhead())
    assert nightly.lines("a16") == [("retracted", None), ("duplicate", None)]
    (mended,) = nightly.send(good[-3:], replace=True)
    assert mended.tracklet_ids == ids(good)


def test_true_manoeuvre_stands_when_its_night_is_replaced(nightly):
    after_burn = burned(overhead(), WEEKS[14] + 6 * HOUR, 0.5)
    (before,) = nightly.send(tracklets(overhead(), WEEKS[:15]), tracklets(after_burn, WEEKS[:18])[15:])
    (after,) = nightly.send(tracklets(after_burn, WEEKS[:18], seed=5)[15:], replace=True)
    assert after.manoeuvres == before.manoeuvres != []
    assert after.tracklet_ids == before.tracklet_ids


@pytest.mark.parametrize("seconds", [2.0, 20.0])
def test_night_of_weeks_ago_can_be_replaced(nightly, seconds):
    good = tracklets(overhead(), WEEKS)
    before = nightly.send(good[:12], late(good[12:15], seconds), good[15:])
    (after,) = nightly.send(good[12:15], replace=True)
    assert (after.track_id, after.manoeuvres) == (before[0].track_id, [])
    assert sorted(after.tracklet_ids) == sorted(ids(good))
    assert is_honest(after, overhead())
    assert nightly.lines("a13") == [("confirmed", after.track_id)]


def test_settled_tracklet_whose_new_version_is_of_another_object_leaves_its_track(nightly):
    good = tracklets(overhead(), WEEKS[:36])
    nightly.send(good)
    (track,) = nightly.send(tracklets(overhead(east_deg=0.3), WEEKS[:5])[4:], replace=True)
    assert track.tracklet_ids == ids(good[:4] + good[5:])
    assert nightly.lines("a4") == [("uncorrelated", None)]


def test_settled_tracklets_can_be_retracted_and_detached(nightly):
    good = tracklets(overhead(), WEEKS[:36])
    nightly.send(good[:33])
    nightly.edit(Retract(("a1",)))
    nightly.edit(Detach(("a2",)))
    (track,) = nightly.send(good[33:])
    assert track.tracklet_ids == ids(good[:1] + good[3:])
    assert nightly.lines("a1") + nightly.lines("a2") == [("retracted", None), ("uncorrelated", None)]


def test_new_version_under_a_new_id_is_known_by_its_images(nightly):
    good = tracklets(overhead(), NIGHTS[:9])
    nightly.send(good[:8], late(good[8:]))
    (track,) = nightly.send([replace(good[8], tracklet_id="formed anew")], replace=True)
    assert (track.tracklet_ids, nightly.lines("formed anew")) == (ids(good), [])
    assert nightly.folder.tracklet("a8").images[0].time == pytest.approx(good[8].images[0].time)


@pytest.mark.parametrize("count", [3, 4, 9])
def test_detached_tracklet_never_returns_though_it_fits(nightly, count):
    """From a tentative track, from one that is dissolved by it, and from one that goes on."""
    stream = tracklets(overhead(), NIGHTS)
    nightly.send(stream[:count])
    (event, *_) = nightly.edit(Detach(("a1",)), "a star")
    assert (event.type, event.reason) == ("tracklet_detached", "a star")
    (track,) = nightly.send(stream[count:])
    assert sorted(track.tracklet_ids) == sorted(ids(stream[:1] + stream[2:]))


def test_detached_tracklets_form_a_track_that_is_not_merged_back_until_that_is_ordered(nightly):
    stream = tracklets(overhead(), NIGHTS)
    (whole,) = nightly.send(stream[:12])
    nightly.edit(Detach(tuple(ids(stream[1:12:2]))))
    one, other = nightly.send(stream[12:18])
    assert one.track_id == whole.track_id
    assert set(other.tracklet_ids) >= set(ids(stream[1:12:2]))
    events = nightly.edit(Merge(other.track_id, one.track_id), "my mistake")
    assert (events[0].forced, events[0].reason, events[1].type) == (False, "my mistake", "track_merged")
    (merged,) = nightly.send(stream[18:])
    assert merged.track_id == whole.track_id
    assert set(merged.tracklet_ids) >= set(one.tracklet_ids + other.tracklet_ids + ids(stream[18:]))
    assert is_honest(merged, overhead())


@pytest.mark.parametrize(
    "other", [overhead(east_deg=0.5, inclination_deg=3.5), overhead(a=41000, east_deg=-50, inclination_deg=14)]
)
def test_merge_of_two_objects_is_refused_with_residuals_and_lasts_if_forced(nightly, other):
    one, two = tracklets(overhead(), NIGHTS[:9]), tracklets(other, [after + 600 for after in NIGHTS], "b", seed=1)
    first, second = nightly.send(one, two[:9])
    before = nightly.contents()
    with pytest.raises(InputError, match=r"fit no one orbit.*residuals of [\d,.]+ arcsec RMS \([ab]\d .*--force"):
        nightly.edit(Merge(first.track_id, second.track_id))
    assert nightly.contents() == before
    assert nightly.edit(Merge(first.track_id, second.track_id, force=True))[0].forced
    (track,) = nightly.send(two[9:])
    assert (track.track_id, sorted(track.tracklet_ids)) == (first.track_id, sorted(ids(one + two)))
    assert is_honest(track, other)


def test_given_name_wins_over_the_priors_until_it_is_withdrawn():
    stream = tracklets(overhead(), NIGHTS[:9])
    tracker, _ = tracked(stream[:1], known_objects=[KnownObject("LISTED", 123, overhead())])
    (track,) = tracker.tracks()
    tracker.correct(Correction(Name(track.track_id, "Ours")))
    for each in stream[1:]:
        tracker.add(each)
    assert [(each.name, each.number) for each in tracker.tracks()] == [("Ours", 123)]
    tracker.correct(Correction(Name(track.track_id, "")))
    assert tracker.tracks()[0].name == "LISTED"


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (Retract(("a0", "a99")), "there is no tracklet 'a99'"),
        (RetractSpan("VALE", "2024-01-01T00:00", "2025-01-01T00:00"), "the sites are HILL"),
        (RetractSpan("HILL", "2020-01-01T00:00", "2021-01-01T00:00"), "no tracklets to retract from 2020"),
        (Detach(("a0", "lone0")), "'lone0' is in no track"),
        (Merge("a0", "a1"), "both are track"),
        (Name("T999999", "x"), "there is no track 'T999999'"),
        (Name("a0", "two\nlines"), "one line"),
    ],
)
def test_refused_edit_names_its_cause_and_changes_nothing(nightly, order, cause):
    nightly.send(tracklets(overhead(), NIGHTS[:5]), tracklets(overhead(east_deg=30), [0], "lone"))
    before = nightly.contents()
    with pytest.raises(InputError, match=cause):
        nightly.edit(order)
    assert nightly.contents() == before


def test_track_whose_tracklets_are_all_retracted_is_dissolved(nightly):
    stream = tracklets(overhead(), WEEKS[:30])
    nightly.send(stream)
    assert nightly.edit(Retract(tuple(ids(stream))))[-1].type == "track_dissolved"
    assert (nightly.folder.tracks(), nightly.folder.summary().counts["retracted"]) == ([], 30)


def test_same_images_under_another_id_are_a_repeat_but_a_neighbours_are_not(nightly):
    stream = tracklets(overhead(), NIGHTS[:5])
    (before,) = nightly.send(stream)
    part = replace(stream[3], tracklet_id="part", images=stream[3].images[1:])
    neighbour = tracklets(overhead(east_deg=0.002), NIGHTS[:5], "n", seed=3)[4]
    (after,) = nightly.send([replace(stream[2], tracklet_id="again"), part, neighbour])
    assert after.tracklet_ids[:4] == before.tracklet_ids[:4]
    assert nightly.lines("again") == nightly.lines("part") == [("duplicate", None)]
    assert [event.same_as for event in of_type(nightly.folder.events(), "tracklet_repeated")] == ["a2", "a3"]
