"""The command line: argument parsing and printing, nothing else."""

import os


def main() -> None:
    # The matrices here are small: more threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from stream_tracker.cli.app import app

    app(prog_name="stream-tracker")
