"""The command line: argument parsing and printing, nothing else."""

import gc
import os


def main() -> None:
    # The matrices here are small: more threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from stream_tracker.cli.app import app

    try:
        app(prog_name="stream-tracker")
    finally:
        gc.freeze()  # else the interpreter walks the whole catalogue and numba's tables on its way out
