"""Writing a folder of results, so that a failure or a kill leaves the old files or the new ones, never a mix.

The files are drafted in a hidden folder. One rename marks it complete, and from then on they are the result: a reader
finds those that are not yet in place, and the next writer moves them there. If an old file cannot be replaced, as when
Excel has it open on Windows, the others are put back.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from backtest.errors import StudyError

if TYPE_CHECKING:
    import pandas as pd

_DRAFT = ".writing-underway"
_COMPLETE = ".writing-complete"
# Inside either: the files to move into place, an empty mark for each file to delete, and copies of the old files.
_NEW = "new"
_DELETED = "deleted"
_OLD = "old"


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
        _finish_earlier_write(folder)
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
        _replace_all_or_none(folder, last=targets[-1].name)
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


def _changes(folder: Path, last: str = "") -> list[Path]:
    """What the complete draft has yet to change, by name within the folder: deletions first, and `last` last."""
    marks = folder / _COMPLETE / _DELETED
    drafts = folder / _COMPLETE / _NEW
    deleted = [path.relative_to(marks) for path in marks.rglob("*") if path.is_file()]
    written = [path.relative_to(drafts) for path in drafts.rglob("*") if path.is_file()]
    return deleted + sorted(written, key=lambda name: name.name == last)


def _change(folder: Path, name: Path) -> None:
    """Move one file into place, or delete it. A series of these can be cut short at any step, and done again."""
    draft = folder / _COMPLETE / _NEW / name
    if draft.is_file():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        draft.replace(folder / name)
    else:
        (folder / name).unlink(missing_ok=True)


def _finish_earlier_write(folder: Path) -> None:
    """Carry out the complete draft of a writer that was killed, if there is one."""
    if not (folder / _COMPLETE).is_dir():
        return
    for name in _changes(folder):
        try:
            _change(folder, name)
        except PermissionError as error:
            raise _in_use(folder / name, error, "An earlier save is still half done") from error
    shutil.rmtree(folder / _COMPLETE)


def _replace_all_or_none(folder: Path, last: str) -> None:
    """Carry out the complete draft. If one file cannot be changed, undo the others and drop the draft."""
    changed: list[Path] = []
    for name in _changes(folder, last):
        try:
            if (folder / name).is_file():
                copy = folder / _COMPLETE / _OLD / name
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(folder / name, copy)
            _change(folder, name)
        except OSError as error:
            _undo(folder, changed)
            if isinstance(error, PermissionError):
                raise _in_use(folder / name, error, "Nothing in the folder has changed") from error
            raise
        changed.append(name)
    shutil.rmtree(folder / _COMPLETE)


def _undo(folder: Path, changed: list[Path]) -> None:
    """Put the old files back. The new ones return to the draft, which stays the result until one rename ends it."""
    complete = folder / _COMPLETE
    for name in reversed(changed):
        if not (complete / _DELETED / name).is_file():
            (folder / name).replace(complete / _NEW / name)
        if (complete / _OLD / name).is_file():
            (complete / _OLD / name).replace(folder / name)
    complete.rename(folder / _DRAFT)
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)


def _in_use(file: Path, error: PermissionError, state: str) -> PermissionError:
    return PermissionError(
        f"cannot replace {file} ({error.strerror or error}): if it is open in another program, such as Excel, "
        f"close it and try again. {state}"
    )


@contextmanager
def _locked(folder: Path, *, shared: bool) -> Iterator[None]:
    """Make processes take turns. The lock leaves no file in the folder, and needs no right to write there."""
    with ExitStack() as held:
        with suppress(OSError):  # Some network drives cannot lock.
            if sys.platform == "win32":
                from filelock import FileLock

                # Windows cannot lock a folder, so a file among the user's temporary ones stands for it.
                name = hashlib.sha256(os.fsencode(str(folder.resolve()).casefold())).hexdigest()[:32]
                held.enter_context(FileLock(Path(tempfile.gettempdir(), f"trueweight-{name}.lock")))
            else:
                import fcntl

                descriptor = os.open(folder, os.O_RDONLY)
                held.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield
