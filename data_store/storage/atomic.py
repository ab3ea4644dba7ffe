"""Writing a file so that it is either whole or absent."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

SCRATCH_SUFFIX = ".partial"


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path`, flush to the disk, then rename."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{SCRATCH_SUFFIX}")
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    with suppress(OSError):  # Windows and some network drives cannot flush a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
