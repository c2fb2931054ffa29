from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of test data that lies beside a checkout, and is not part of it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "score.py").is_file():
        pytest.skip("the test data in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def known_folder(tmp_path_factory):
    from tests.planning.known import write_known_folder

    return write_known_folder(tmp_path_factory.mktemp("known"))
