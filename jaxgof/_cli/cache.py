"""The command's folder of compiled code. It can always be thrown away, so no failure is reported.

JAX names each entry by a hash of its program, so a changed function is never served stale. But it
would run what it finds there: the folder must be the user's alone, and each entry unaltered.
"""

import json
import os
import platform
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

MOST_BYTES = 64 * 2**20
_SEALS = "checksums.json"


@contextmanager
def compiled_code_kept() -> Iterator[None]:
    """To be entered before JAX is imported."""
    folder = None
    with suppress(OSError, RuntimeError):
        folder = _open()
    if folder is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        # On some processors XLA logs harmless errors as it loads code.
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    try:
        yield
    finally:
        if folder is not None:
            with suppress(OSError):
                _seal(folder)


def _open() -> Path | None:
    chosen = os.environ.get("JAXGOF_CACHE")
    if chosen == "off" or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return None
    # Machines that share a home may have different processors.
    root = Path(chosen) if chosen else user_cache_path("jaxgof")
    folder = root / f"compiled-{platform.node()}"
    for each in (root, folder):
        each.mkdir(0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        return None
    seals = {}
    with suppress(OSError, ValueError, TypeError):
        seals = dict(json.loads((folder / _SEALS).read_bytes()))
    for entry in folder.glob("*-cache"):
        if seals.get(entry.name) != zlib.crc32(entry.read_bytes()):
            entry.unlink()
    return folder


def _seal(folder: Path) -> None:
    seals, size = {}, 0
    for entry in sorted(folder.glob("*-cache"), key=os.path.getmtime, reverse=True):
        if (size := size + entry.stat().st_size) > MOST_BYTES:
            entry.unlink()
        else:
            seals[entry.name] = zlib.crc32(entry.read_bytes())
    (folder / _SEALS).write_text(json.dumps(seals))
