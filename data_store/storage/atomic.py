"""Writing a file so that it is either whole or absent."""

import os
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

SCRATCH_SUFFIX = ".partial"
_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0)
"""Seconds between tries to replace a file that is open."""


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path`, flush to the disk, then rename."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{SCRATCH_SUFFIX}")
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
    with suppress(OSError):  # Windows and some network drives cannot flush a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _replace(scratch: Path, path: Path) -> None:
    """Rename over `path`. Windows refuses while a reader or a virus scanner has either open, which soon passes."""
    if sys.platform == "win32":
        for wait in _WAITS:
            with suppress(PermissionError):
                scratch.replace(path)
                return
            time.sleep(wait)
    scratch.replace(path)
