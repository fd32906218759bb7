"""The `ferrofhe` command."""

import signal
import sys

from . import _native


def main() -> None:
    # The command cleans up on Ctrl-C by itself, and Python's handler would never get to run.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.run_command(["ferrofhe", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
