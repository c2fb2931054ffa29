"""What the workers share: a task as JSON on standard input, an answer as JSON in a file, and the stopwatch."""

import json
import math
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any


def serve(answer: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
    """The answer goes to a file because some peers print as they work."""
    Path(sys.argv[1]).write_text(json.dumps(answer(json.load(sys.stdin))), "utf-8")


def cpu_seconds(work: Callable[[], Any], warm_up_s: float = 0.05, rounds: int = 5, round_s: float = 0.05) -> float:
    """CPU time of one warm call on this thread, from the best of several rounds.

    The threads of a Java peer's compiler and garbage collector are not counted, which favours that peer.
    """
    work()
    costs = []
    for budget in [warm_up_s] + [round_s] * rounds:
        start, calls = time.thread_time(), 0
        while (spent := time.thread_time() - start) < budget:
            work()
            calls += 1
        costs.append(spent / calls)
    return min(costs[1:])


def propagation_answer(
    propagate: Callable[[Any], Any], finest: Any, choices: list[Any], allowed_km: float, warm_up_s: float = 0.05
) -> tuple[Any, dict[str, Any]]:
    """The peer's cheapest setting that stays close enough to its finest, and the answer for that setting.

    `propagate` takes a setting and gives the final positions in km of all the task's orbits.
    """
    reference, passed = propagate(finest), []
    cpu_seconds(partial(propagate, choices[0]), warm_up_s)
    for choice in choices:
        error = max(map(math.dist, propagate(choice), reference))
        if error <= allowed_km:
            passed.append((cpu_seconds(partial(propagate, choice), 0.01, 3, 0.02), error, choice))
    _, error, choice = min(passed, key=lambda each: each[0])
    cost = cpu_seconds(partial(propagate, choice)) / len(reference)
    return choice, {"cpu_s": cost, "error_km": error, "setting": choice._asdict(), "reference_km": reference}
