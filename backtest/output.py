"""Writing a folder of results, so that a failure leaves what was there before."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from backtest.errors import StudyError

if TYPE_CHECKING:
    import pandas as pd


def require_folder(path: str | os.PathLike[str]) -> Path:
    """A path that is a folder, or can be made one."""
    folder = Path(path)
    nearest = next((place for place in (folder, *folder.parents) if place.exists()), None)
    if nearest is not None and not nearest.is_dir():
        raise StudyError(f"{nearest} is a file: give a folder to write to")
    return folder


def write_files(path: str | os.PathLike[str], files: "Mapping[str, pd.DataFrame | str | bytes | None]") -> Path:
    """Write everything aside, then move it into the folder in order. Returns the path of the last file.

    A table is written as CSV, and text as UTF-8. None marks a file that this result does not have: an earlier
    result's is deleted, so that it cannot pass for ours. Other files in the folder are left alone.
    """
    import reports

    folder = require_folder(path)
    targets = [folder / name for name in files]
    for target in targets:
        require_folder(target.parent)
        if target.is_dir():
            raise StudyError(f"{target} is a folder, and a file of that name is to be written: move it away")
    earlier = targets[-1].exists()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as name:
        drafts = [Path(name, str(number)) for number in range(len(files))]
        for draft, content in zip(drafts, files.values(), strict=True):
            if isinstance(content, str | bytes):
                draft.write_bytes(content.encode() if isinstance(content, str) else content)
            elif content is not None:
                reports.write_csv(content, draft)
        for draft, target in zip(drafts, targets, strict=True):
            if draft.exists():
                target.parent.mkdir(exist_ok=True)
                draft.replace(target)
            elif earlier:
                target.unlink(missing_ok=True)
    return targets[-1]
