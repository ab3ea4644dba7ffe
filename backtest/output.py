"""Writing a folder of results, so that a failure or a kill leaves the old files or the new ones, never a mix.

The files are drafted in a hidden folder. One rename marks it complete, and from then on they are the result: a reader
finds those that are not yet in place, and the next writer moves them there.
"""

import os
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from backtest.errors import StudyError

if TYPE_CHECKING:
    import pandas as pd

_DRAFT = ".writing-underway"
_COMPLETE = ".writing-complete"
# Inside either: the files to move into place, and an empty mark for each file to delete.
_NEW = "new"
_DELETED = "deleted"


def require_folder(path: str | os.PathLike[str]) -> Path:
    """A path that is a folder, or can be made one."""
    folder = Path(path)
    nearest = next((place for place in (folder, *folder.parents) if place.exists()), None)
    if nearest is not None and not nearest.is_dir():
        raise StudyError(f"{nearest} is a file: give a folder to write to")
    return folder


def write_files(path: str | os.PathLike[str], files: "Mapping[str, pd.DataFrame | str | bytes | None]") -> Path:
    """Write everything aside, then move it into the folder, the last file last. Returns the path of the last file.

    A table is written as CSV, and text as UTF-8. None marks a file that this result does not have: an earlier
    result's is deleted, so that it cannot pass for ours. Other files in the folder are left alone.
    """
    folder = require_folder(path)
    targets = [folder / name for name in files]
    for target in targets:
        require_folder(target.parent)
        if target.is_dir():
            raise StudyError(f"{target} is a folder, and a file of that name is to be written: move it away")
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder, shared=False):
        _move_into_place(folder)
        for abandoned in folder.glob(".writing-????????"):
            shutil.rmtree(abandoned, ignore_errors=True)
        try:
            has_earlier_result = targets[-1].exists()
            for name, content in files.items():
                if content is not None:
                    _write(folder / _DRAFT / _NEW / name, content)
                elif has_earlier_result:
                    _write(folder / _DRAFT / _DELETED / name, b"")
            (folder / _DRAFT).rename(folder / _COMPLETE)
        finally:
            shutil.rmtree(folder / _DRAFT, ignore_errors=True)
        _move_into_place(folder, last=targets[-1].name)
    return targets[-1]


@contextmanager
def reading_files(folder: Path) -> Iterator[Callable[[str], bytes | None]]:
    """A function that gives a file of the last complete `write_files`, or None. It changes nothing in the folder."""

    def read(name: str) -> bytes | None:
        for path in (folder / _COMPLETE / _NEW / name, folder / name):
            if path.is_file():
                return path.read_bytes()
        return None

    with _locked(folder, shared=True):
        yield read


def _write(path: Path, content: "pd.DataFrame | str | bytes") -> None:
    import reports

    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_bytes(content.encode())
    elif isinstance(content, bytes):
        path.write_bytes(content)
    else:
        reports.write_csv(content, path)


def _move_into_place(folder: Path, last: str = "") -> None:
    """Carry out a complete draft, if there is one. It can be cut short at any step, and done again."""
    complete = folder / _COMPLETE
    if not complete.is_dir():
        return
    for mark in filter(Path.is_file, (complete / _DELETED).rglob("*")):
        (folder / mark.relative_to(complete / _DELETED)).unlink(missing_ok=True)
    for draft in sorted(filter(Path.is_file, (complete / _NEW).rglob("*")), key=lambda path: path.name == last):
        target = folder / draft.relative_to(complete / _NEW)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(target)
    shutil.rmtree(complete)


@contextmanager
def _locked(folder: Path, *, shared: bool) -> Iterator[None]:
    """Make processes take turns. The lock is on the folder, so it leaves no file and needs no right to write."""
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # Like Windows, some network drives cannot lock a folder.
                descriptor = os.open(folder, os.O_RDONLY)
                held.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield
