import numpy as np
import pytest

from stream_tracker.astro.constants import HOUR, MU
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian
from stream_tracker.astro.poincare import poincare_from_elements
from tests.planning.fujimoto import EARTH_RADIUS_KM, TABLE_B1, TABLE_B2


@pytest.mark.parametrize("name", TABLE_B1)
def test_fujimoto_table_b1_converts_to_table_b2(name):
    a, *rest = TABLE_B1[name]
    action, longitude, *pairs = poincare_from_elements(elements_from_keplerian(Keplerian(a * EARTH_RADIUS_KM, *rest)))
    unit = EARTH_RADIUS_KM**2 / HOUR
    assert pytest.approx(19.90954) == MU * HOUR**2 / EARTH_RADIUS_KM**3
    assert [action / unit, longitude % (2 * np.pi), *(np.array(pairs) / np.sqrt(unit))] == pytest.approx(
        TABLE_B2[name], abs=2.5e-4
    )
