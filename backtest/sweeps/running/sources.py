"""Users' rule files, with the neighbours that they import: read once, watched for edits, and sent to other machines."""

import ast
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from backtest.errors import StudyError
from backtest.study.rules import forget_rules
from backtest.study.source import beside

_NEVER_NEIGHBOURS = {"backtest", "data_store", "reports", "strategies", "__main__"}


@dataclass(frozen=True, eq=False)
class Sources:
    root: Path
    """The folder that holds them all."""
    files: Mapping[str, bytes]
    """By their paths within `root`."""
    uses: Mapping[str, str]
    """Each `use` that names a file, with its path made relative to `root`."""
    neighbours: frozenset[str]
    """The names that the rules import them by."""

    @classmethod
    def of(cls, folder: Path, uses: Iterable[str], extras: Iterable[str]) -> "Sources":
        homes = {use: use.rpartition(":")[0] for use in uses}
        rules = {use: _absolute(folder, home) for use, home in homes.items() if home not in ("", "skfolio")}
        neighbours = [each for rule in rules.values() for each in _neighbours(rule).items()]
        paths = {*rules.values(), *(path for _, files in neighbours for path in files)}
        for extra in extras:
            if not (path := _absolute(folder, extra)).is_file():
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
            frozenset(name for name, _ in neighbours),
        )

    def require_unchanged(self) -> None:
        for name, content in self.files.items():
            if not (path := self.root / name).is_file() or path.read_bytes() != content:
                raise StudyError(f"{path} has changed since the sweep began: run the sweep again")

    def write_to(self, root: Path) -> None:
        for name, content in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)

    def forget(self) -> None:
        """Make the next import read the files again, as a notebook or a worker may hold others of the same names."""
        if self.uses:
            forget_rules(self.neighbours)


def _absolute(folder: Path, path: str) -> Path:
    return beside(folder, path).resolve()


def _neighbours(rule: Path) -> dict[str, list[Path]]:
    """The files of each module or package beside a rule that its import statements reach, to any depth."""
    found: dict[str, list[Path]] = {}
    waiting = [rule]
    while waiting:
        for name in _imported_names(waiting.pop()) - found.keys() - _NEVER_NEIGHBOURS:
            module = rule.parent / f"{name}.py"
            if files := [module] * module.is_file() + sorted((rule.parent / name).rglob("*.py")):
                found[name] = files
                waiting += files
    return found


def _imported_names(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return set()  # Whoever imports it is told.
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.partition(".")[0] for name in names}
