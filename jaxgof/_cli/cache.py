"""The command's folder of compiled code. It can always be thrown away, so no failure is reported.

JAX names each entry by a hash of its program, so a changed function is never served stale. But it
would run what it finds there: the folder must be the user's alone, and each entry unaltered.
"""

import json
import os
import platform
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from platformdirs import user_cache_path

MOST_BYTES = 64 * 2**20
_SEALS = "whole-entries.json"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


@contextmanager
def compiled_code_kept() -> Iterator[None]:
    """To be entered before JAX is imported."""
    folder = None
    with suppress(OSError, RuntimeError):
        folder = _open()
    if folder is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        # On some processors XLA logs harmless errors as it loads code. A level of 1 is no user's
        # choice: JAX sets it in any parent process that has imported JAX.
        if os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1":
            os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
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
    seals = _read_seals(folder)
    for entry in folder.glob("*-cache"):
        if seals.get(entry.name) != zlib.crc32(entry.read_bytes()):
            entry.unlink()
    return folder


def _read_seals(folder: Path) -> dict[str, int]:
    try:
        return dict(json.loads((folder / _SEALS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _is_whole(content: bytes) -> bool:
    """A full disk cuts an entry short, and JAX never writes over one that exists."""
    try:
        if not content.startswith(_ZSTANDARD):
            return bool(zlib.decompress(content))
        library = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
        return bool(import_module(library).decompress(content))
    except Exception:  # each library has its own
        return False


def _seal(folder: Path) -> None:
    earlier, seals, size = _read_seals(folder), {}, 0
    for entry in sorted(folder.glob("*-cache"), key=os.path.getmtime, reverse=True):
        content = entry.read_bytes()
        seal, size = zlib.crc32(content), size + len(content)
        if size <= MOST_BYTES and (earlier.get(entry.name) == seal or _is_whole(content)):
            seals[entry.name] = seal
        else:
            entry.unlink()
    (folder / _SEALS).write_text(json.dumps(seals))
