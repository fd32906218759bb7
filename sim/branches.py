"""Reports the kernels' branches that no test takes, from a file that SIM_BRANCHES named.

Fails if a kernel never ran, or if there are more such branches than --at-most allows.
"""

import argparse
import re
import sys
from collections import defaultdict
from pathlib import Path

PTX = Path(__file__).parent.parent / "device/kernels.ptx"
# The bits that the rig writes, and what it means when they are all that a branch has.
BOTH_WAYS = 3
MISSING = {0: "never reached", 1: "always taken", 2: "never taken"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--at-most", type=int, default=0, metavar="N")
    arguments = parser.parse_args()

    directions: dict[tuple[str, str], int] = defaultdict(int)
    for line in arguments.log.read_text().splitlines():
        kernel, bits, instruction = line.split("\t")
        directions[kernel, instruction] |= int(bits)

    missed = {branch: bits for branch, bits in directions.items() if bits != BOTH_WAYS}
    for (kernel, instruction), bits in sorted(missed.items()):
        print(f"{kernel}: {instruction} is {MISSING[bits]}")
    print(f"{len(directions) - len(missed)} of {len(directions)} branches went both ways")

    # A kernel with no branch writes no line, so only kernels that have one are expected.
    bodies = [entry.split("(", 1) for entry in PTX.read_text().split(".entry ")[1:]]
    branching = {name for name, body in bodies if re.search(r"@!?%p\d+\s+bra", body)}
    if idle := branching - {kernel for kernel, _ in directions}:
        sys.exit(f"error: no test runs {', '.join(sorted(idle))}")
    if len(missed) > arguments.at_most:
        sys.exit(f"error: {len(missed)} branches are not tested both ways")


if __name__ == "__main__":
    main()
