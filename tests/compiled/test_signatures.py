import re
import subprocess
import sys
from importlib.metadata import packages_distributions
from typing import NamedTuple

import numba
import numpy as np
import pytest
import typer

from scripts.build_backend import KERNELS_NEED
from stream_tracker.astro import vectors
from stream_tracker.cli.app import app
from stream_tracker.compiled import signatures
from stream_tracker.compiled.choice import is_stock
from tests.compiled import tour

MEND = "run scripts/kernels"


class Pair(NamedTuple):
    counts: np.ndarray
    span: tuple


def test_every_line_names_a_kernel_as_it_is_now():
    assert len(list(map(signatures.parsed, signatures.listed()))) > 50


def test_the_listed_kernels_are_those_that_python_code_names():
    assert set(map(tour.kernel_of, signatures.listed())) == tour.kernels_named_by_python(), MEND


@pytest.mark.skipif(is_stock(), reason="stock numba compiles nothing ahead")
def test_no_command_makes_a_call_that_is_not_compiled_ahead():
    seen, done = tour.calls_of(capture_output=True)
    assert done.returncode == 0, done.stderr
    commands = set(re.findall(r"^\$ (\S+)", done.stdout, re.M))
    assert commands | tour.LIVE_COMMANDS == set(typer.main.get_command(app).commands), "add the command to the tour"
    assert len(seen) > 50
    assert seen <= set(signatures.listed()), MEND


@pytest.mark.parametrize(
    "value",
    [
        True,
        (1, 2.0, ()),
        np.zeros((2, 3), np.float32),
        np.zeros((2, 3)).T,
        np.zeros(4, np.int32)[::2],
        np.broadcast_to(1.0, (2, 2)),
        Pair(np.zeros(1, bool), (1.0, 2.0)),
    ],
    ids=lambda value: str(numba.typeof(value)),
)
def test_a_line_gives_back_the_type_that_numba_sees(value, monkeypatch):
    monkeypatch.setattr(Pair, "__module__", vectors.__name__)
    monkeypatch.setattr(vectors, "Pair", Pair, raising=False)
    kinds = (numba.typeof(value),)
    assert signatures.parsed(signatures.spelt(vectors.norm.py_func, kinds)) == (vectors.norm, kinds)


@pytest.mark.parametrize(
    "line", ["astro.vectors.gone(a=float64)", "astro.vectors.norm(b=float64)", "astro.vectors.norm()", "<<<<<<< HEAD"]
)
def test_a_stale_line_is_told_apart(line):
    with pytest.raises(signatures.StaleSignatureError):
        signatures.parsed(line)


def test_a_wheels_build_environment_holds_all_that_the_kernels_import():
    """Every other library is hidden, as it is from an isolated build."""
    hidden = [
        module
        for module, owners in packages_distributions().items()
        if not {owner.lower().replace("_", "-") for owner in owners} & {"stream-tracker", *KERNELS_NEED}
    ]
    program = (
        f"import sys; sys.modules.update(dict.fromkeys(set({hidden}) - sys.stdlib_module_names))\n"
        "from stream_tracker.compiled import build, signatures; list(map(signatures.parsed, signatures.listed()))"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tour.ROOT, check=True)
