"""Users' rule files, with the neighbours that they import: read once, watched for edits, and sent to other machines."""

import ast
import importlib
import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from backtest.errors import StudyError
from backtest.study.source import beside


@dataclass(frozen=True, eq=False)
class Sources:
    root: Path
    """The folder that holds them all."""
    files: Mapping[str, bytes]
    """By their paths within `root`."""
    uses: Mapping[str, str]
    """Each `use` that names a file, with its path made relative to `root`."""

    @classmethod
    def of(cls, folder: Path, uses: Iterable[str], extras: Iterable[str]) -> "Sources":
        homes = {use: use.rpartition(":")[0] for use in uses}
        rules = {use: _absolute(folder, home) for use, home in homes.items() if home not in ("", "skfolio")}
        paths = {path for rule in rules.values() for path in _with_neighbours(rule)}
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
        )

    def require_unchanged(self) -> None:
        for name, content in self.files.items():
            if not (path := self.root / name).is_file() or path.read_bytes() != content:
                raise StudyError(f"{path} changed while the sweep ran, so it stopped: run it again")

    def write_to(self, root: Path) -> None:
        for name, content in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)

    def forget(self) -> None:
        """Make the next import read the files again, as a notebook may hold older ones."""
        paths = {self.root / name for name in self.files}
        for name, module in list(sys.modules.items()) if paths else ():
            file = getattr(module, "__dict__", {}).get("__file__")
            if isinstance(file, str) and name not in ("__main__", "__mp_main__") and Path(file) in paths:
                del sys.modules[name]
        importlib.invalidate_caches()


def _absolute(folder: Path, path: str) -> Path:
    return beside(folder, path).resolve()


def _with_neighbours(rule: Path) -> set[Path]:
    """A file and, to any depth, the modules and whole packages beside it that an import statement names."""
    found, waiting = set(), [rule]
    while waiting:
        if (path := waiting.pop()) in found:
            continue
        found.add(path)
        for name in _imported_names(path):
            module, package = rule.parent / f"{name}.py", rule.parent / name
            waiting += [module] if module.is_file() else []
            waiting += package.rglob("*.py") if package.is_dir() and not _installed_elsewhere(name, package) else []
    return found


def _installed_elsewhere(name: str, package: Path) -> bool:
    """Whether the name is one of Trueweight's own or was loaded from another place. A neighbour shadows neither."""
    places = getattr(sys.modules.get(name), "__path__", None)
    ours = name in ("backtest", "data_store", "reports", "strategies")
    return ours or (places is not None and package not in [Path(place).resolve() for place in places])


def _imported_names(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return set()  # Whoever imports it is told.
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.partition(".")[0] for name in names}
