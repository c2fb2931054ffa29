from benchmarks.follow_up import compare
from benchmarks.methods import membership_error
from benchmarks.prediction import track_figures


def test_obeying_follow_up_confirms_more_objects_than_as_many_random_looks():
    found = compare(objects=80, looks=20, seed=4)
    assert found["planned"] - found["no looks"] >= 2 * (found["random on the belt"] - found["no looks"]) + 3


def test_membership_is_within_a_tenth_of_monte_carlo():
    assert membership_error(draws=1000)["membership_worst_error"] < 0.1


def test_two_nights_point_at_the_third(shared):
    figures = track_figures(shared / "nights" / "geo-small")
    assert figures["looks"] > 250
    assert figures["median_miss_arcsec"] <= 8
    assert figures["inside_99"] >= 0.93
