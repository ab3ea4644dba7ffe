"""Writing a file so that it is either whole or absent."""

import os
import secrets
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SCRATCH_SUFFIX = ".partial"
_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0)
"""Seconds between tries to replace a file that is open."""


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Write one of the program's own files: beside `path`, flushed to the disk, and then renamed."""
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


@contextmanager
def draft_of(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once all is written. A full disk leaves the old file.

    This is for a file that the user named, which may be a link or a pipe, have rights of its own, or be open.
    """
    if Path(path).exists() and not Path(path).is_file():  # such as a pipe, which must not be replaced
        yield Path(path)
        return

    target = Path(path).resolve()
    # Not from `tempfile`: on Windows a file keeps the owner-only rights of such a folder when it is moved out.
    folder = target.with_name(f".writing-{secrets.token_hex(4)}")
    draft = folder / target.name
    try:
        folder.mkdir()
        yield draft
        with draft.open("ab") as file:  # some disks tell that they are full only now
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as error:
        if isinstance(error, PermissionError) and draft.exists():
            error.strerror = f"{error.strerror} (if the file is open in another program, such as Excel, close it)"
        # The user knows the file by its own name, not by the draft's.
        error.filename = os.fspath(path)
        error.filename2 = None
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _replace(scratch: Path, path: Path) -> None:
    """Rename over `path`. Windows refuses while a reader or a virus scanner has either open, which soon passes."""
    if sys.platform == "win32":
        for wait in _WAITS:
            with suppress(PermissionError):
                scratch.replace(path)
                return
            time.sleep(wait)
    scratch.replace(path)
