"""Reading the public surface: once from the release, to freeze it, and again in each test."""

import dataclasses
import importlib
import inspect
import re
from typing import Literal, get_args, get_origin

import pandas as pd
from pydantic import BaseModel

import backtest
import reports
from data_store import Store, check, read_holdings
from strategies import MinVariance, Tree, Window
from tests.release.contents import RUN_TABLES, RUN_TABLES_0_2, SWEEP_TABLES

POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def study_sections():
    try:
        from backtest.settings import SECTIONS
    except ImportError:  # Where release 0.1.0 has them.
        from backtest.study.file import SECTIONS
    return SECTIONS


def examples(folder):
    """One object of each class that a user is handed, from a copy of the fixtures."""
    store, study = Store(folder / "store"), folder / "sweep" / "study.toml"
    result, tree = backtest.load(folder / "run"), Tree.load(folder / "tree.json")
    returns = store.prices(["ASH", "BIRCH", "INDEX"]).pct_change().dropna()
    window = Window.from_returns(returns[["ASH", "BIRCH"]], benchmark=returns["INDEX"])
    return {
        "Dataset": store.load(),
        "EstimationRisk": backtest.estimation_risk(study, windows=[60], draws=100),
        "Frontier": backtest.frontier(study),
        "Holdings": read_holdings(folder / "live" / "positions.csv"),
        "Imported": store.import_files(folder / "sweep" / "prices.csv", update="replace", dry_run=True),
        "Policy": tree.solve(1.12),
        "Record": result.record,
        "Result": result,
        "Signal": backtest.signal(folder / "live" / "model.toml", as_of="2024-04-01"),
        "Store": store,
        "Sweep": backtest.sweep(study, workers=1),
        "Tree": tree,
        "Variance": MinVariance().variance(window),
        "Window": window,
    }


def examples_0_2(folder):
    """Those of the classes that release 0.2.0 added, from a copy of its fixtures."""
    from data_store.core import read_trades

    return {
        "Signals": backtest.signal(folder / "live/clients.toml", "2024-04-01"),
        "Trades": read_trades(folder / "live/fills.csv"),
    }


def resolve(path, made):
    """`package.module:name.member`, or `Class.member` for one of the examples."""
    module, _, names = path.rpartition(":")
    first, *rest = names.split(".")
    found = getattr(importlib.import_module(module), first) if module else made[first]
    for name in rest:
        found = getattr(found, name)
    return found


def members(value):
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return sorted({name for name in (*dir(value), *fields) if not name.startswith("_")})


def parameters(function):
    every = inspect.signature(function).parameters.values()
    found = {
        "positional": [each.name for each in every if each.kind in POSITIONAL],
        "keywords": [each.name for each in every if each.kind in NAMED],
        "required": [each.name for each in every if each.kind in POSITIONAL + NAMED and each.default is each.empty],
    }
    if isinstance(function, type) and issubclass(function, BaseModel):
        found["keywords"] = list(function.model_fields)
        found["required"] = [name for name, field in function.model_fields.items() if field.is_required()]
    return found


def keys_of(model):
    """Each key, each word that it takes as `key=word`, and each key of a table inside it as `key.inner`."""

    def inside(annotation):
        if get_origin(annotation) is Literal:
            return [f"={word}" for word in get_args(annotation)]
        if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return [f".{key}" for key in keys_of(annotation)]
        return [found for each in get_args(annotation) for found in inside(each)]

    return [f"{key}{end}" for key, field in model.model_fields.items() for end in ("", *inside(field.annotation))]


def columns(made):
    """The columns of each table, and the keys of each mapping, that the examples hand out."""
    result, store, signal = made["Result"], made["Store"], made["Signal"].to_dict()
    fresh = backtest.run(
        store, MinVariance(), benchmark="INDEX", window=10, rebalance="weekly", assets=["ASH", "BIRCH"],
        flows=[{"amount": 1000, "date": "2024-02-01"}],
    )  # fmt: skip
    tables = {f"Result.table({name})": fresh.table(name) for name in RUN_TABLES}
    tables |= {"Result.summary": fresh.summary, "Result.about": fresh.about}
    tables |= {"reports.tables": reports.tables(result.record)}
    tables |= {f"reports.tables[{name}]": table for name, table in tables["reports.tables"].items()}
    tables |= {f"Sweep.{name}": getattr(made["Sweep"], name) for name in SWEEP_TABLES}
    tables |= {"Store.contents": store.contents(), "Store.snapshots": store.snapshots(), "check": check(store.prices())}
    for owner in ("Frontier", "EstimationRisk", "Signal"):
        parts = {f"{owner}.{name}": getattr(made[owner], name) for name in members(made[owner])}
        tables |= {name: part for name, part in parts.items() if isinstance(part, pd.DataFrame)}
    tables |= {"signal JSON": signal} | {f"signal JSON {key}": signal[key] for key in ("estimates", "source")}
    tables |= {f"signal JSON {key}": signal[key][0] for key in ("orders", "proposed", "positions")}
    return {name: [str(column) for column in table] for name, table in tables.items()}


def columns_0_2(made, folder):
    """Likewise for the tables that release 0.2.0 added. `folder` is a copy of its fixtures."""
    result = backtest.run(folder / "run.toml")
    signals = made["Signals"]
    taxed = signals.accounts["ann"]
    tables = {f"Result.table({name})": result.table(name) for name in (*RUN_TABLES, *RUN_TABLES_0_2)}
    tables |= {"Result.summary": result.summary, "reports.tables": reports.tables(result.record)}
    tables |= {f"reports.tables[{name}]": table for name, table in tables["reports.tables"].items()}
    tables |= {f"Signals.{name}": getattr(signals, name) for name in ("allocations", "block", "ranking")}
    tables |= {f"Signal.{name}": getattr(taxed, name) for name in ("lots", "do_not_buy", "holdings_after", "estimates")}
    tables |= {"signals JSON": signals.to_dict(), "signals JSON accounts": signals.to_dict()["accounts"][0]}
    tables |= {"Trades.fills": made["Trades"].fills, "Trades.flows": made["Trades"].flows}
    tables |= {"Holdings.lots": read_holdings(folder / "live/clients.csv", table="ann").lots}
    tables |= {"Store.corrections": Store(folder / "store").corrections()}
    return {name: [str(column) for column in table] for name, table in tables.items()}


def command_line(help_text):
    """A command's arguments in order, its flags and its sub-commands. A flag with a value is `--flag=`."""
    usage = " ".join(help_text.split("\n\n")[0].split()).partition("[OPTIONS]")[2]
    sections = dict(re.findall(r"^(\w+):\n((?:  .*\n?)+)", help_text, re.MULTILINE))
    flags = []
    for entry in re.findall(r"^  (-\S+(?: \S+)*)", sections["Options"], re.MULTILINE):
        names = re.findall(r"(?<!\S)--?[a-z][\w-]*", entry)
        value = entry.rpartition(names[-1])[2].strip()
        words = value.strip("[]<>{}").split("|") if "|" in value else []
        flags += [f"{name}={word}" for name in names for word in ("", *words)] if value else names
    commands = re.findall(r"^  ([a-z][\w-]*)", sections.get("Commands", ""), re.MULTILINE)
    arguments = [
        {"name": re.sub(r"\W", "", word).upper(), "optional": word.startswith("["), "many": "..." in word}
        for word in ([] if commands else usage.split())
    ]
    return {"arguments": arguments, "flags": flags, "commands": commands}
