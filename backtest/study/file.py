"""Reading a study file, and checking its keys."""

import codecs
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backtest.engine.plan import Plan
from backtest.engine.planning import make_plan, market_for
from backtest.engine.simulate import Progress
from backtest.errors import StudyError
from backtest.results.execute import execute
from backtest.results.result import Result
from backtest.settings import SECTIONS, Section, Settings
from backtest.settings.sweep_axes import axes_of
from backtest.study.rule_files import forget_rules
from backtest.study.rules import build_strategy, named_entries, overridden
from backtest.study.source import beside, opening_keys, read_data
from data_store import DataError, Dataset
from strategies.core import Strategy, nearest

NO_FILE = Path()
"""The path of a study that was given in Python. Its own paths are relative to the current folder."""


@dataclass(frozen=True, eq=False)
class Study:
    """A study whose keys are valid. Its data has not been read yet."""

    path: Path
    text: str
    document: Mapping[str, Any]
    """The keys as typed, with each strategy named."""
    sections: Mapping[str, Any]
    strategies: Mapping[str, Strategy]

    @classmethod
    def of(cls, document: Mapping[str, Any], path: Path, text: str = "") -> "Study":
        """The study of a parsed file at `path`, to which its own paths are relative."""
        with faults_in(path):
            known = (*SECTIONS, "strategy")
            for name in document:
                if name not in known:
                    raise StudyError(f"unknown section or key '{name}'; {_home_of(name) or nearest(name, known)}")
            sections: dict[str, Any] = {name: _section(name, document.get(name, {}), path.parent) for name in SECTIONS}
            sections["schedule"] = sections["live"].on_one_calendar(sections["schedule"])
            sections["account"] = sections["data"].in_own_symbols(sections["account"])
            entries = named_entries(document.get("strategy"))
            strategies = {entry["name"]: build_strategy(entry, path.parent) for entry in entries}
            if "sweep" in document:
                axes_of(sections["sweep"], strategies)
        return cls(path, text, {**document, "strategy": entries}, sections, strategies)

    def changed(self, document: Mapping[str, Any]) -> "Study":
        """The study of other keys, from the same place."""
        return Study.of(document, self.path, self.text)

    @property
    def settings(self) -> Settings:
        return Settings(**{name: self.sections[name] for name in Settings.__dataclass_fields__})

    def strategy_of(self, account: str, followed: str) -> Strategy:
        """The strategy named `followed`, with the keys that `[live.accounts]` gives this account."""
        keys = self.sections["live"].accounts.get(account)
        if keys is None or not keys.strategy:
            return self.strategies[followed]
        (entry,) = (entry for entry in self.document["strategy"] if entry["name"] == followed)
        try:
            return build_strategy(overridden(entry, keys.strategy), self.path.parent)
        except StudyError as error:
            raise StudyError(f"[live.accounts.{account}] {error}") from None

    def dataset(self) -> Dataset:
        with faults_in(self.path):
            return read_data(self.sections["data"], self.path.parent)

    def prepare(self, dataset: Dataset | None = None) -> Plan:
        """Check the study against its data, or against `dataset` in its place."""
        if dataset is None:
            dataset = self.dataset()
        with faults_in(self.path):
            market = market_for(dataset, self.settings, self.strategies.values())
            return make_plan(market, self.strategies, self.settings)

    def run(self, plan: Plan | None = None, progress: Progress | None = None, workers: int | None = None) -> Result:
        plan = plan or self.prepare()
        origin = {"strategy": self.document["strategy"], "text": self.text, "folder": self.path.parent}
        with faults_in(self.path):
            return execute(plan, origin, progress, workers)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and check its keys, but not its data."""
    path = Path(path)
    if path.is_dir():
        raise StudyError(f"{path} is a folder: give the study file, such as {path / 'study.toml'}")
    if not path.is_file():
        raise StudyError(f"{path}: no such study file. `backtest init FILE...` writes one for your data")
    content = path.read_bytes()
    forget_rules()
    try:
        # Windows editors add a byte-order mark, and some save as UTF-16.
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        study = Study.of(tomllib.loads(text), path, text)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise StudyError(f"{path}, line {line}: this is not UTF-8 text; save the study file as UTF-8") from None
    except RecursionError:
        raise StudyError(f"{path} nests its lists or tables too deeply to be a study: flatten them") from None
    except tomllib.TOMLDecodeError as error:
        hint = "text goes in quotes, and a path with backslashes in 'single' ones"
        raise StudyError(f"{path} is not valid TOML: {error}; {hint}") from None
    with faults_in(path):
        live = study.sections["live"]
        live.check(study.sections["data"], study.strategies)
        if live.strategy is not None or len(study.strategies) == 1:
            for account in live.accounts:
                study.strategy_of(account, live.chosen(study.strategies))
    return study


@contextmanager
def faults_in(path: Path) -> Iterator[None]:
    """Name the study file in any message about it."""
    try:
        yield
    except (StudyError, DataError) as error:
        raise StudyError(str(error) if path == NO_FILE else f"{path}: {error}") from None


def _section(name: str, keys: Any, folder: Path) -> Section:
    if not isinstance(keys, dict):
        raise StudyError(f"{name} must be a section: write [{name}], in single brackets, above its keys")
    for key in keys:
        is_unknown = name != "sweep" and key not in SECTIONS[name].model_fields
        if is_unknown and _home_of(key):
            raise StudyError(f"[{name}] unknown key '{key}'; {_home_of(key)}")
    if name == "account" and isinstance(keys.get("holdings"), str):
        keys = opening_keys(keys | {"holdings": beside(folder, keys["holdings"])})
    try:
        return SECTIONS[name](**keys)
    except StudyError as error:
        raise StudyError(f"[{name}] {error}") from None


def _home_of(key: str) -> str:
    """Words that name the sections which have this key; empty if none does."""
    homes = [f"[{name}]" for name, section in SECTIONS.items() if key in section.model_fields]
    return f"it belongs under {' or '.join(homes)}" if homes else ""
