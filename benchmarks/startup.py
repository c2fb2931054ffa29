"""How long a newcomer waits: for `--help`, for the first demo, which compiles, and for later ones.

python -m benchmarks.startup [--warm-only]
"""

from benchmarks.measuring import Usage, parser_for, print_table, run_command, scratch_folder, warm_up


def _row(what: str, runs: list[Usage]) -> dict[str, object]:
    best = min(runs)
    return {
        "command": what,
        "best of": len(runs),
        "CPU s": round(best.cpu_s, 2),
        "wall s": round(min(run.wall_s for run in runs), 2),
        "peak MB": round(best.peak_mb),
        "says that it compiles": "Compiling" in best.messages,
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--warm-only", action="store_true", help="leave out the first demo, which takes a minute")
    warm_only = parser.parse_args().warm_only
    rows = [_row("--help", [run_command("--help") for _ in range(5)])]
    with scratch_folder() as scratch:
        demo, cache = ("demo", "--out", scratch / "out"), {}
        if warm_only:
            warm_up(scratch)
        else:
            cache = {"STREAM_TRACKER_CACHE": str(scratch / "cache")}
            rows.append(_row("first demo", [run_command(*demo, **cache)]))
        rows.append(_row("warm demo", [run_command(*demo, **cache) for _ in range(3)]))
    print_table(rows)


if __name__ == "__main__":
    main()
