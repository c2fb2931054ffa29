"""Simulated breakups of many kinds, and nights without any, through the whole tracker.

python -m benchmarks.breakups [CASE ...] [--seeds 3]

Prints one line of JSON for each run. Each seed has another season, sky and parent.
"""

import json
import time
from typing import Any

from benchmarks.measuring import parser_for
from benchmarks.scoring import Run, score
from stream_tracker.simulation import Breakup, simulate

FIRST_NIGHT = {"stop_hours_after_breakup": 8}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "geo": ("breakup", {}),
    "geo-first-night": ("breakup", FIRST_NIGHT),
    "eccentric": ("breakup-heo", {}),
    "eccentric-first-night": ("breakup-heo", {"stop_hours_after_breakup": 16}),
    "low": ("breakup-leo", {}),
    "20-fragments": ("breakup", {"breakups": (Breakup(fragments=20),)}),
    "2000-fragments": ("breakup", {"breakups": (Breakup(fragments=2000),), "nights": 4.5}),
    "two-in-a-week": ("two-breakups", {}),
    "unknown-parent": ("breakup", {"breakups": (Breakup(parent_seen=False),)}),
    "unknown-parent-first-night": ("breakup", {"breakups": (Breakup(parent_seen=False),), **FIRST_NIGHT}),
    "unknown-eccentric-parent": ("breakup-heo", {"breakups": (Breakup("heo", 100, parent_seen=False),)}),
    "none-cold-start": ("geo-survey", {"nights": 2}),
    "none-cloudy": ("geo-survey", {"objects": 800, "cloud": 0.7, "nights": 5}),
    "none-clutter": ("hard", {"clutter": 1.0}),
}
FIGURES = "parent_named", "alert_delay_minutes", "event_time_error_s", "count_ratio", "bhattacharyya"


def run_case(case: str, seed: int) -> dict[str, Any]:
    scenario, changes = CASES[case]
    nights = simulate(scenario, seed=seed, start=f"2025-{1 + 5 * seed % 12:02d}-03", **changes)
    started = time.process_time()
    run = Run.from_nights(nights)
    speed = len(nights.tracklets) / (time.process_time() - started)
    scored = score(nights, run)
    clouds = scored.get("breakups", [scored] if nights.breakups else [])
    breakups = [{name: each.get(name) for name in (*FIGURES, "fragments_catalogued")} for each in clouds]
    overall = {name: scored[name] for name in ("clusters", "precision")}
    return {"case": case, "seed": seed, **overall, "tracklets_per_cpu_second": round(speed), "breakups": breakups}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    for case in options.cases or CASES:
        for seed in range(1, options.seeds + 1):
            print(json.dumps(run_case(case, seed)), flush=True)


if __name__ == "__main__":
    main()
