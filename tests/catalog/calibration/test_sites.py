import msgspec
import pytest

from stream_tracker.simulation import SCENARIOS, simulate
from stream_tracker.tracker.tracker import Tracker


def findings(**faults):
    """The last finding for each site, when the second one has these faults."""
    telescopes = list(SCENARIOS["geo-small"].telescopes)
    telescopes[1] = msgspec.structs.replace(telescopes[1], **faults)
    nights = simulate("geo-small", objects=120, nights=4, telescopes=tuple(telescopes), seed=5)
    tracker = Tracker(nights.sites)
    events = [event for each in nights.tracklets for event in tracker.add(each) if event.type == "site_bias"]
    assert {event.site for event in events} <= {telescopes[1].site.name}
    return events[-1] if events else None


def test_good_sites_are_not_blamed():
    assert findings() is None


def test_a_clock_one_second_off_is_named_with_its_offset():
    found = findings(clock_error_s=1.0)
    assert (found.cause, found.clock_error_s) == ("clock_error", pytest.approx(1.0, abs=0.1))


def test_an_angle_offset_is_named_with_its_size():
    found = findings(offset_arcsec=(2.0, -4.0))
    assert found.cause == "angle_offset"
    assert (found.offset_east_arcsec, found.offset_north_arcsec) == pytest.approx((2.0, -4.0), abs=0.6)


def test_a_wrong_angles_setting_is_named_as_such():
    assert findings(wrong_angles_setting=True).cause == "wrong_angles_setting"


def test_understated_noise_is_measured():
    found = findings(noise_scale=3.0)
    stated = SCENARIOS["geo-small"].telescopes[1].site.sigma_arcsec
    assert (found.cause, found.noise_arcsec) == ("noise", pytest.approx(3 * stated, rel=0.25))
