from functools import partial

import pytest

from stream_tracker import replay_files
from stream_tracker.astro.constants import HOUR
from tests.planning import known


@pytest.fixture(scope="session")
def known_folder(tmp_path_factory):
    """One night of BELT 1, whose standard magnitude is 4.5, with the other objects as its prior."""
    root = tmp_path_factory.mktemp("known")
    (root / "sites.csv").write_text(known.SITES)
    bright = {"magnitude": partial(known.magnitude_of, 106, 4.5)}
    seen = [(f"b{hours}", 106, known.EPOCH + hours * HOUR, bright) for hours in (9, 10, 11, 15, 16, 17)]
    observations = known.write_tracklets(root / "seen.csv", seen)
    replay_files(observations, root / "sites.csv", root / "out", catalogs=known.write_catalog(root / "known.tle"))
    return root / "out"
