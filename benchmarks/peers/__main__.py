"""The product and its peers side by side, in CPU time, with their quality beside their speed.

    python -m benchmarks.peers [FOLDER_OR_SCENARIO] [--python OTHER_VENV/bin/python]

Linking is compared with SSAPy; propagation, the UKF step and the batch fit with satkit and Orekit.
A peer that is not installed is skipped.
"""

import sys

from benchmarks.measuring import nights_folder, parser_for, print_table, scratch_folder
from benchmarks.peers.dynamics import compare_dynamics
from benchmarks.peers.linking import compare_linking


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("nights", nargs="?", default="geo-small", metavar="FOLDER_OR_SCENARIO", help="to link")
    parser.add_argument("--python", default=sys.executable, help="the interpreter that has the peers")
    parser.add_argument("--only", choices=["linking", "dynamics"])
    parser.add_argument("--again", action="store_true", help="run SSAPy even if its result is saved")
    parser.add_argument("--min-hours", type=float, default=12, help="that a findable object's tracklets span")
    options = parser.parse_args()
    if options.only != "linking":
        print_table(compare_dynamics(options.python))
    if options.only != "dynamics":
        with scratch_folder() as scratch:
            nights = nights_folder(options.nights, scratch)
            print_table(compare_linking(options.python, nights, options.again, options.min_hours))


if __name__ == "__main__":
    main()
