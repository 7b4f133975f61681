"""One line that shows what a long wait is for. No JAX here."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any

_PATIENCE, _TICK = 2.0, 0.25  # seconds
_line: ContextVar[Any] = ContextVar("line", default=None)  # False if none is wanted


@contextmanager
def progress(
    total: int | None = None, wanted: bool | None = None, unit: str = "replications"
) -> Iterator[Callable[[int], Any]]:
    """By default on a terminal or in a notebook, after two seconds. Inner ones use the outer."""
    if _line.get() is not None:
        done = 0

        def count(more: int) -> None:
            nonlocal done
            done += more
            stage(f"{done:,} of {total:,} {unit}")

        yield count
        return
    if (
        wanted is None
        and not (sys.stderr and sys.stderr.isatty())
        and not type(sys.stderr).__module__.startswith("ipykernel")
    ):
        wanted = False
    with _shown(total, wanted, unit) as line:
        outer = _line.set(line)
        try:
            yield line.update if line is not False else lambda done: None
        finally:
            _line.reset(outer)


def stage(words: str) -> None:
    if (line := _line.get()) is not None and line is not False:
        line.set_description_str(words, refresh=False)


@contextmanager
def _shown(total: int | None, wanted: bool | None, unit: str) -> Iterator[Any]:
    if wanted is False:
        yield False
        return
    from tqdm import tqdm

    over, layout = Event(), None if total else "jaxgof: {desc} [{elapsed}]"
    options = {"delay": 0 if wanted else _PATIENCE, "leave": False, "miniters": 0}
    with tqdm(total=total, unit=f" {unit}", bar_format=layout, **options) as line:

        def tick() -> None:
            while not over.wait(_TICK):
                line.update(0)

        (ticker := Thread(target=tick, daemon=True)).start()
        try:
            yield line
        finally:
            over.set()
            ticker.join()
