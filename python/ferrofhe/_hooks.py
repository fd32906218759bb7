"""Where the library's warnings and progress arrive."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable

from .errors import FerrofheWarning

Listener = Callable[[str, int, int], object]

# Seconds before a call counts as long.
_QUIET = 1.0
_PACKAGE = os.path.dirname(__file__) + os.sep

_progress: Listener | bool | None = None
_drawn = threading.local()


def set_progress(progress: Listener | bool | None) -> None:
    """Chooses how long calls show their progress.

    With None, the default, a call that takes over a second draws a line on standard error, if that
    is a terminal or a notebook. True and False turn that line on and off. A function is called
    instead, at most 20 times a second, with the task's name, its steps done and its steps in all.
    If it raises an exception, the work stops and the call raises it.
    """
    global _progress
    _progress = progress


def show_progress(task: str, done: int, total: int, seconds: float) -> None:
    if callable(_progress):
        _progress(task, done, total)
    elif seconds >= _QUIET and (_is_watched() if _progress is None else _progress):
        _draw(f"{task}: {done} of {total} steps, {seconds:.0f} s")


def finish_progress() -> None:
    if getattr(_drawn, "width", 0):
        _draw("")


def report(is_warning: bool, message: str) -> None:
    if not is_warning:
        logging.getLogger("ferrofhe").info(message)
        return
    # The warning points at the user's own line.
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FerrofheWarning, stacklevel=level)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _draw(line: str) -> None:
    padded = line.ljust(getattr(_drawn, "width", 0))
    print(f"\r{padded}\r", end="", file=sys.stderr, flush=True)
    _drawn.width = len(line)
