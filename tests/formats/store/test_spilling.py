from operator import itemgetter
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_tracker.formats.store import spilling
from stream_tracker.formats.store.spilling import Grouper, Sorter

RECORDS = st.lists(st.tuples(st.text("aÑ\0", max_size=2), st.integers(-9, 2**40)), max_size=60)
SEEDED = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("scratch")


@SEEDED
@given(RECORDS, st.integers(0, 9000), st.booleans())
def test_sorter_gives_the_order_of_a_stable_sort_however_little_it_may_hold(scratch, records, held_bytes, has_key):
    with mock.patch.multiple(spilling, HELD_BYTES=held_bytes, _BLOCKS_IN_A_RUN=3):
        sorter = Sorter(tuple[str, int], itemgetter(0) if has_key else None, scratch)
        for record in records:
            sorter.add(record)
        assert list(scratch.iterdir()) == []
        assert (len(sorter), list(sorter)) == (len(records), sorted(records, key=itemgetter(0)) if has_key else records)


@SEEDED
@given(RECORDS, st.integers(0, 9000))
def test_grouper_gives_each_key_once_with_its_records_in_order(scratch, records, held_bytes):
    with mock.patch.object(spilling, "HELD_BYTES", held_bytes):
        grouper = Grouper(str, int, 200, scratch)
        for key, number in records:
            grouper.add(key, [number])
        expected = [(key, [number for its, number in records if its == key]) for key in sorted(dict(records))]
        assert sorted((key, list(numbers)) for key, numbers in grouper) == expected


def test_numpy_numbers_spill_like_any_other(scratch):
    with mock.patch.object(spilling, "HELD_BYTES", 0):
        sorter = Sorter(tuple[float], None, scratch)
        for number in np.arange(3.0):
            sorter.add((number,))
        assert list(sorter) == [(0,), (1,), (2,)]
