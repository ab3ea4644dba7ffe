"""Users' rule files, with the neighbours that they import: read once, watched for edits, and sent to other machines."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from backtest.errors import StudyError
from backtest.study.rule_files import files_of_rule
from backtest.study.rules import rule_file
from backtest.study.source import beside


@dataclass(frozen=True, eq=False)
class Sources:
    """The user's own files that a sweep depends on, as they were when it began."""

    root: Path
    """The folder that holds them all."""
    files: Mapping[str, bytes]
    """By their paths within `root`."""
    uses: Mapping[str, str]
    """Each `use` that names a file, with its path made relative to `root`."""

    @classmethod
    def of(cls, folder: Path, uses: Iterable[str], extras: Iterable[str]) -> "Sources":
        """Read the files behind `uses`, and the `extras`. Both are relative to `folder`."""
        rules = {use: _absolute(folder, rule_file(use)) for use in uses if rule_file(use)}
        paths = {path for rule in rules.values() for path in files_of_rule(rule)}
        for extra in extras:
            path = _absolute(folder, extra)
            if not path.is_file():
                raise StudyError(f"[sweep] rule_files: {path} is not a file; paths are relative to the study file")
            paths.add(path)
        try:
            root = Path(os.path.commonpath([path.parent for path in paths] or [folder.absolute()]))
        except ValueError:
            raise StudyError("your rule files are on different drives: move them to one") from None
        return cls(
            root,
            {path.relative_to(root).as_posix(): path.read_bytes() for path in sorted(paths)},
            {use: f"{path.relative_to(root).as_posix()}:{use.rpartition(':')[2]}" for use, path in rules.items()},
        )

    def require_unchanged(self) -> None:
        for name, content in self.files.items():
            path = self.root / name
            if not path.is_file() or path.read_bytes() != content:
                raise StudyError(f"{path} has changed since the sweep began: run the sweep again")

    def write_to(self, root: Path) -> None:
        for name, content in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)


def _absolute(folder: Path, path: str) -> Path:
    return beside(folder, path).resolve()
