"""A young track that nothing disputes is left to its filter. Here it is re-fitted all the same, to compare."""

import math

import numpy as np

from benchmarks.scoring import Run, score
from stream_tracker.catalog.maintenance import schedule
from stream_tracker.simulation import simulate


def test_the_filter_alone_gives_the_tracks_and_the_honesty_of_routine_reviews(monkeypatch):
    nights, own, reviews, runs = simulate("mixed", objects=200, seed=6), schedule.review, [], []
    monkeypatch.setattr(schedule, "review", lambda *given, **named: reviews.append(len(runs)) or own(*given, **named))
    for first_tracks in (math.inf, 0):
        monkeypatch.setattr(schedule, "_FIRST_TRACKS", first_tracks)
        runs.append(score(nights, Run.from_nights(nights)))
    with_all, with_few = np.bincount(reviews)
    assert with_few < with_all / 2
    for figure in ("completeness", "recall", "precision", "false_tracks", "split_tracks"):
        assert runs[1][figure] == runs[0][figure]
    assert runs[1]["inside_99"] > 0.97
    assert runs[1]["position_error_km_median"] < 1.1 * runs[0]["position_error_km_median"]
