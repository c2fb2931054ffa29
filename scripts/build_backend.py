"""Hatchling, with the compiled kernels in the wheel. STREAM_TRACKER_PREBUILD=0 builds a wheel without them.

An editable install gets none, since its source changes: its first command compiles.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from hatchling import build
from hatchling.build import (  # noqa: F401
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
)
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement

# What the modules with kernels import. Their versions are the project's own, so the build resolves as an install does.
KERNELS_NEED = {"astropy-iers-data", "llvmlite", "msgspec", "numba", "numpy", "pyerfa", "scipy", "sgp4"}


def _prebuilds() -> bool:
    return os.environ.get("STREAM_TRACKER_PREBUILD") != "0"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    dependencies = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    needed = [line for line in dependencies if Requirement(line).name in KERNELS_NEED and _prebuilds()]
    return build.get_requires_for_build_wheel(config_settings) + needed


class KernelsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._cleanup = ExitStack()
        if version == "editable" or not _prebuilds():
            return
        scratch = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        self._compile(scratch)
        if (scratch / "prebuilt").is_dir():
            build_data["force_include"][str(scratch / "prebuilt")] = "stream_tracker/compiled/prebuilt"
            # Machine code for this platform, but no extension module: any Python runs it, and another one compiles.
            build_data["pure_python"] = False
            build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")

    def finalize(self, *_: Any) -> None:
        self._cleanup.close()

    def _compile(self, scratch: Path) -> None:
        """The user's cache is used only if STREAM_TRACKER_CACHE names it: a build leaves nothing behind."""
        variables = os.environ | {
            "STREAM_TRACKER_CACHE": os.environ.get("STREAM_TRACKER_CACHE") or str(scratch / "cache"),
            "PYTHONPATH": os.pathsep.join([self.root, *sys.path]),
            "OPENBLAS_NUM_THREADS": "1",
        }
        terminal = None
        with suppress(OSError):  # pip hides what a build prints
            terminal = self._cleanup.enter_context(open("/dev/tty", "w"))  # noqa: SIM115
        command = [sys.executable, "-m", "stream_tracker.compiled.build", "--prebuilt", str(scratch / "prebuilt")]
        if subprocess.run(command, cwd=self.root, env=variables, stdout=terminal, check=False).returncode:
            self.app.display_warning("Some kernels are not in the wheel. They will be compiled on first use.")
