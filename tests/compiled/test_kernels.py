import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import stream_tracker
from stream_tracker.compiled import kernel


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


def test_the_cache_is_used_and_notices_a_change_in_a_callees_file(tmp_path):
    package = tmp_path / "stream_tracker"
    shutil.copytree(Path(stream_tracker.__file__).with_name("compiled"), package / "compiled")
    (package / "__init__.py").touch()
    head = "from stream_tracker.compiled import kernel\n"
    (package / "outer.py").write_text(f"{head}from stream_tracker.inner import g\n@kernel\ndef f():\n    return g()\n")
    program = (
        "from stream_tracker import compiled, outer; compiled.on_first_compile(lambda: print('new')); print(outer.f())"
    )
    variables = os.environ | {"STREAM_TRACKER_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def printed(value):
        (package / "inner.py").write_text(f"{head}@kernel\ndef g():\n    return {value}\n")
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=variables, text=True).split()

    assert [printed(1), printed(1), printed(2)] == [["new", "1"], ["1"], ["new", "2"]]
