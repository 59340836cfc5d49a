"""A progress bar that costs nothing until a run turns out to be long."""

import sys
import time
from typing import Any, Self

_DELAY_SECONDS = 2.0


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """`show=None` draws the bar after two seconds in a terminal or notebook; True and False force it."""

    def __init__(self, total: float, label: str, show: bool | None = None) -> None:
        if show is not None and show not in (True, False):
            raise TypeError(f"progress must be True, False or None, got {show!r}.")
        self._total = total
        self._label = label
        self._wanted = _someone_is_watching() if show is None else show
        self._due = time.monotonic() + (_DELAY_SECONDS if show is None else 0)
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, done: float) -> None:
        """Say how much of the total is done by now."""
        if not self._wanted or not self._total or time.monotonic() < self._due:
            return
        percent = min(100.0, 100 * done / self._total)
        if self._bar is None:
            from tqdm.auto import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=100, initial=percent, desc=self._label, bar_format=layout)
        self._bar.update(percent - self._bar.n)
