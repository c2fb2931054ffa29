"""On a package that has the real `compiled` and two small kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stream_tracker
from stream_tracker.compiled.choice import is_stock

pytestmark = pytest.mark.skipif(is_stock(), reason="stock numba compiles nothing ahead")

KERNELS = """
import numpy as np
from stream_tracker.compiled import kernel
SCALE = 0.1
TABLE = np.array([3.0])

@kernel
def scaled(x):
    return SCALE * x - 1.0

@kernel
def first(x):
    return scaled(x)

@kernel
def second(x):
    return TABLE[0] * x
"""
CALL = (
    "from stream_tracker import compiled, sums; compiled.on_first_compile(lambda: print('compiling'));"
    "print(sums.{}(10.0))"
)


class Package:
    def __init__(self, root):
        self.root, self.cache, self.source = root, root / "cache", root / "stream_tracker/sums.py"
        self.compiled = root / "stream_tracker/compiled"
        real = Path(stream_tracker.__file__).with_name("compiled")
        shutil.copytree(real, self.compiled, ignore=shutil.ignore_patterns("prebuilt"))
        (root / "stream_tracker/__init__.py").touch()
        self.source.write_text(KERNELS)
        (self.compiled / "signatures.txt").write_text("sums.first(x=float64)\nsums.second(x=float64)\n")

    def start(self, *words, **variables):
        variables = os.environ | {"STREAM_TRACKER_CACHE": str(self.cache), "PYTHONDONTWRITEBYTECODE": "1"} | variables
        piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([sys.executable, *words], cwd=self.root, env=variables, **piped)

    def call(self, name, **variables):
        return self.start("-c", CALL.format(name), **variables).communicate()[0].splitlines()

    def prebuild(self):
        build = self.start("-m", "stream_tracker.compiled.build", "--prebuilt", self.compiled / "prebuilt")
        return build.communicate()[0], build.returncode

    def edit(self, old, new):
        self.source.write_text(self.source.read_text().replace(old, new))

    def programs(self):
        return sorted(self.cache.rglob("*.bin"))


@pytest.fixture(scope="module")
def built_once(tmp_path_factory):
    package = Package(tmp_path_factory.mktemp("built"))
    printed, status = package.prebuild()
    assert (status, "100%" in printed) == (0, True), printed
    return package


@pytest.fixture
def cached(built_once, tmp_path):
    package = Package(tmp_path)
    shutil.copytree(built_once.cache, package.cache)
    return package


@pytest.fixture
def prebuilt(built_once, tmp_path):
    package = Package(tmp_path)
    shutil.copytree(built_once.compiled / "prebuilt", package.compiled / "prebuilt")
    return package


def test_commands_that_start_together_compile_everything_and_a_later_one_nothing(tmp_path):
    package = Package(tmp_path)
    started = [package.start("-c", CALL.format("second")) for _ in range(2)]
    assert [one.communicate()[0].splitlines()[-1] for one in started] == ["30.0", "30.0"]
    assert len(package.programs()) == 2
    assert len(package.call("first")) == 1


def test_prebuilt_kernels_need_no_cache_and_round_as_those_compiled_here(prebuilt, tmp_path):
    """0.1 * 10 - 1 is not zero if the multiplication and the subtraction are fused."""
    (tmp_path / "file").touch()
    (result,) = prebuilt.call("first", STREAM_TRACKER_CACHE=str(tmp_path / "file/cache"))
    shutil.rmtree(prebuilt.compiled / "prebuilt")
    assert prebuilt.call("first", STREAM_TRACKER_CACHE=str(tmp_path / "file/cache")) == ["compiling", result]


def test_prebuilt_kernels_are_not_used_after_an_edit(prebuilt):
    prebuilt.edit("3.0", "4.0")
    assert prebuilt.call("second") == ["compiling", "40.0"]


def test_prebuilt_kernels_are_not_used_on_an_older_processor(prebuilt):
    assert prebuilt.call("second", NUMBA_CPU_FEATURES="-avx2") == ["compiling", "30.0"]


def test_an_edit_recompiles_only_the_kernels_that_it_reaches(cached):
    cached.edit("SCALE = 0.1", "# A remark moves every line.\nUNUSED = 1\nSCALE = 0.5")
    assert cached.call("second") == ["30.0"]
    assert cached.call("first") == ["compiling", "4.0"]
    assert len(cached.programs()) == 3
    cached.edit("3.0", "4.0")
    assert cached.call("second") == ["compiling", "40.0"]


def test_a_damaged_program_is_compiled_again(cached):
    program = cached.programs()[-1]
    program.write_bytes(program.read_bytes()[:-100])
    assert [cached.call("second"), cached.call("second")] == [["compiling", "30.0"], ["30.0"]]


def test_a_cache_that_others_can_write_is_not_read(cached):
    cached.cache.chmod(0o777)
    warning, *_, compiling, result = cached.call("second")
    assert (f"{cached.cache}: another user can write here" in warning, compiling, result) == (True, "compiling", "30.0")


def test_a_stale_line_is_reported_and_the_rest_is_built(cached):
    cached.edit("def first(x):\n    return scaled(x)", "def first(y):\n    return scaled(y)")
    printed, status = cached.prebuild()
    assert (status, "sums.first" in printed, "Run scripts/kernels" in printed) == (1, True, True)
    assert len(list(cached.compiled.rglob("*.bin"))) == 1
