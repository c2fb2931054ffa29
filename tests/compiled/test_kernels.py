import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stream_tracker
from stream_tracker.compiled import kernel
from stream_tracker.compiled.choice import STOCK_VARIABLE


@kernel
def first_row(table):
    return table[0]


@kernel
def total_of(row):
    return row[0] + row[1]


@kernel
def borrowing(table):
    return total_of(table[1])


@kernel
def passing_on(table):
    return first_row(table.copy()), first_row(table), borrowing(table)


def test_kernels_that_borrow_arrays_and_those_that_return_them_keep_the_counts_of_references():
    table = np.arange(4.0).reshape(2, 2)
    before = sys.getrefcount(table)
    results = [(*passing_on(table), borrowing(table)) for _ in range(100)]
    assert {(*copy, *view, one, other) for copy, view, one, other in results} == {(0, 1, 0, 1, 5, 5)}
    del results
    assert sys.getrefcount(table) == before


@pytest.mark.parametrize("stock", ["", "1"], ids=["own pipeline", "stock numba"])
@pytest.mark.parametrize(
    ("statement", "call"),
    [
        ("from stream_tracker.inner import g", "g"),
        ("from stream_tracker import compiled, inner", "inner.g"),
        ("from stream_tracker import (\n    compiled,\n    inner as other,\n)", "other.g"),
        ("import stream_tracker.inner", "stream_tracker.inner.g"),
    ],
)
def test_the_cache_is_used_and_notices_a_change_in_a_callees_file(tmp_path, statement, call, stock):
    package = tmp_path / "stream_tracker"
    shutil.copytree(Path(stream_tracker.__file__).with_name("compiled"), package / "compiled")
    (package / "__init__.py").touch()
    head = "from stream_tracker.compiled import kernel\n"
    (package / "outer.py").write_text(f"{head}{statement}\n@kernel\ndef f():\n    return {call}()\n")
    program = (
        "from stream_tracker import compiled, outer; compiled.on_first_compile(lambda: print('new')); print(outer.f())"
    )
    variables = os.environ | {"STREAM_TRACKER_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    variables[STOCK_VARIABLE] = stock

    def printed(value):
        (package / "inner.py").write_text(f"{head}@kernel\ndef g():\n    return {value}\n")
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=variables, text=True).split()

    assert [printed(1), printed(1), printed(2)] == [["new", "1"], ["1"], ["new", "2"]]


PROPAGATE = """
import numpy as np
from stream_tracker.astro.orbit import Orbit
from stream_tracker.estimation.filters import ukf
orbit = ukf.predict(Orbit.from_state(7e8, np.array([6900.0, 0, 0, 0, 5, 5.8]), 1e-8 * np.eye(6)), 7e8 + 2e4)
print(type(ukf._predict).__name__, *orbit.state_gcrf, *np.sqrt(orbit.state_covariance.diagonal()))
"""


def test_an_unknown_numba_gets_stock_compilation_and_the_same_orbit():
    unknown = "import numba; numba.__version__ = '0.99.0'"
    (_, *own), (kind, *stock) = (
        subprocess.check_output([sys.executable, "-c", start + PROPAGATE], text=True).split() for start in ("", unknown)
    )
    assert kind == "CPUDispatcher"
    np.testing.assert_allclose(np.array(stock, float), np.array(own, float), rtol=1e-7)
