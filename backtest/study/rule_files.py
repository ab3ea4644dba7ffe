"""Importing a user's file of rules, so that it never gets another study's modules, or an older copy of its own."""

import ast
import atexit
import gc
import hashlib
import importlib
import sys
import traceback
import types
from pathlib import Path

from backtest.errors import StudyError

_PREFIX = "_study_rules_"
OWN_PACKAGES = ("backtest", "data_store", "reports", "strategies")
_NEVER_NEIGHBOURS = {*OWN_PACKAGES, "__main__"}
_homes: dict[str, bool] = {}
"""The folder of each rule file that was imported, and whether we put it on the import path."""


def import_rule_file(path: Path) -> types.ModuleType:
    """Run a file under a private name, so that a user's `strategies.py` does not shadow the package."""
    if not path.is_file():
        raise StudyError(f"{path} does not exist; paths are relative to the study file")
    source = path.read_bytes()
    nearby = _neighbours(path.resolve())
    name = _PREFIX + rule_hash(bytes(path.resolve()), path)[:16]
    # Studies take turns in one process, and a rule may import a neighbour only when it is called.
    home = str(path.resolve().parent)
    _put_on_path(home)
    _drop_stale_modules(home, set(nearby), afresh=name not in sys.modules)
    if name in sys.modules:
        return sys.modules[name]
    # The command line skips Python's last collection, but a user's code may count on it to close a file.
    atexit.unregister(gc.freeze)
    module = types.ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    # Cached bytecode misses an edit that keeps a file's size within the same second.
    setting_before = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        del sys.modules[name]
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise StudyError(f"{place} cannot be imported: {type(error).__name__}: {error}") from None
    finally:
        sys.dont_write_bytecode = setting_before
    return module


def forget_rules() -> None:
    """Have rule files run again when next named, as the data files that they read may have changed."""
    for name in [name for name in sys.modules if name.startswith(_PREFIX)]:
        del sys.modules[name]


def rule_hash(keys: bytes, rule: Path | None) -> str:
    """SHA-256 of a study's `keys`, the file of its own rule if it has one, and that file's neighbours."""
    contents = [] if rule is None else [file.read_bytes() for file in files_of_rule(rule)]
    return hashlib.sha256(keys + b"\0".join(contents)).hexdigest()


def files_of_rule(rule: Path) -> list[Path]:
    """The rule's file, and then the modules beside it that it imports."""
    rule = rule.resolve()
    nearby = _neighbours(rule)
    files = [rule]
    for name in sorted(nearby):
        files += nearby[name]
    return list(dict.fromkeys(files))


def _neighbours(rule: Path) -> dict[str, list[Path]]:
    """The files of each module or package beside a rule that its import statements reach, to any depth."""
    found: dict[str, list[Path]] = {}
    waiting = [rule]
    while waiting:
        for name in _imported_names(waiting.pop()) - found.keys() - _NEVER_NEIGHBOURS:
            files = sorted((rule.parent / name).rglob("*.py"))
            module = rule.parent / f"{name}.py"
            if module.is_file():
                files.insert(0, module)
            if files:
                found[name] = files
                waiting += files
    return found


def _put_on_path(home: str) -> None:
    """Put a rule's folder after the installed packages, so that it shadows none, and before other rules' folders."""
    _homes[home] = _homes.get(home) or home not in sys.path
    installed = [place for place in sys.path if not _homes.get(place)]
    added = [place for place in sys.path if _homes.get(place) and place != home]
    if _homes[home]:
        added.insert(0, home)
    sys.path[:] = installed + added
    importlib.invalidate_caches()


def _drop_stale_modules(home: str, names: set[str], *, afresh: bool) -> None:
    """Have these `names` imported from `home`: drop those held from another rule's folder or, if `afresh`, from any."""
    stale = set()
    for name in names & sys.modules.keys():
        attributes = vars(sys.modules[name])
        places = attributes.get("__path__") or [attributes.get("__file__")]
        folders = {str(Path(place).parent.resolve()) for place in places if place}
        if folders & _homes.keys() and (afresh or home not in folders):
            stale.add(name)
    for name in list(sys.modules):
        if name.partition(".")[0] in stale:
            del sys.modules[name]


def _imported_names(path: Path) -> set[str]:
    """The top-level modules that a file's import statements name."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return set()  # Whoever imports it is told.
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.partition(".")[0] for name in names}
