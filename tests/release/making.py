"""What the scripts that write a release's `fixtures` and `expected` folders share.

Those files stand for the ones that users have, so a failing test is never mended by writing them again. To see how
they were made, export the release's commit to a folder RELEASE, and from outside the checkout run:

    PYTHONPATH=RELEASE:CHECKOUT python CHECKOUT/tests/release/make_0_2.py

RELEASE must have no `tests` folder. Unlike the tests, these scripts use the release's inner modules.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import backtest
import reports
from backtest import cli
from tests.release import contents, surface
from tests.release.contents import HERE, plain

RELEASE = Path(backtest.__file__).parents[1]
PACKAGES = ("backtest", "data_store", "reports", "strategies")
ASSETS = ["ASH", "BIRCH", "CEDAR"]
PAGE = "<!-- The page is left out, for its size. -->\n"


def invented_prices(days, seed):
    rng = np.random.default_rng(seed)
    returns = rng.normal(0.0005, 0.008, (len(days), 1)) + rng.normal(0, 0.006, (len(days), 4))
    returns[:, 3] = returns[:, :3] @ [0.65, 0.2, 0.15] + returns[:, 3] / 10
    levels = np.cumprod(1 + returns, axis=0) * [40, 75, 120, 1000]
    return pd.DataFrame(levels.round(2), pd.DatetimeIndex(days, name="date"), [*ASSETS, "INDEX"])


def command(*words):
    output = io.StringIO()
    with mock.patch.object(sys, "argv", ["backtest", *words]), contextlib.redirect_stdout(output):
        try:
            cli.main()
        except SystemExit as stop:
            assert not stop.code, (words, stop.code)
    return output.getvalue()


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")


def record(name, value):
    """As JSON, with each list of plain values on one line."""
    text = json.dumps(plain(value), indent=1, ensure_ascii=False)
    text = re.sub(r"\[\n(?:(?!.*[\[{]\n).*\n)+? *\]", lambda found: re.sub(r"\n *", " ", found[0]), text)
    write(f"expected/{name}.json", text + "\n")


def public_surface(made):
    """The names, parameters, commands and keys of the running release. `made` has an example of each class."""
    from strategies.catalogue import BUILT_INS

    names = {package: importlib.import_module(package).__all__ for package in PACKAGES}
    imports = documented_imports()
    members = public_members(made, BUILT_INS.values())
    paths = sorted({f"{package}:{name}" for package in names for name in names[package]} | imports)
    paths += [f"{owner}.{name}" for owner in members for name in members[owner]]
    return {
        "names": names,
        "imports": sorted(imports),
        "members": members,
        "functions": parameters_by_path(paths, made),
        "commands": command_lines(),
        "sections": {name: surface.keys_of(model) for name, model in surface.study_sections().items()},
        "strategies": {use: {"class": kind.__name__, "keys": surface.keys_of(kind)} for use, kind in BUILT_INS.items()},
    }


def documented_imports():
    pages = [RELEASE / "README.md", *RELEASE.glob("docs/**/*.md")]
    docs = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    imports = {"backtest.cli:main", "strategies.core.risk_model:ReturnModel"}
    for module, listed in re.findall(rf"^from ((?:{'|'.join(PACKAGES)})[\w.]*) import (.+)$", docs, re.MULTILINE):
        imports |= {f"{module}:{name}" for name in listed.split(", ")}
    return imports


def public_members(made, built_ins):
    members = {name: surface.members(value) for name, value in made.items()}
    # Of what a strategy is built from, the public part is what the docs show.
    members["Variance"] = ["matrix", "pulled_toward"]
    shown = ("use", "decide", "allocate", "variance", "penalised", "constraints", "tree")
    bases = [f"strategies.core.risk_model:{name}" for name in ("CovarianceModel", "ReturnModel")]
    for path in (*bases, *(f"strategies:{kind.__name__}" for kind in built_ins)):
        members[path] = [name for name in shown if hasattr(surface.resolve(path, made), name)]
    return members


def parameters_by_path(paths, made):
    functions = {}
    opened = open_keywords()
    for path in paths:
        found = surface.resolve(path, made)
        made_by_users = inspect.isclass(found) and not issubclass(found, Exception | backtest.Result)
        if made_by_users or inspect.isroutine(found):
            functions[path] = surface.parameters(found)
            functions[path]["keywords"] = list(dict.fromkeys(functions[path]["keywords"] + opened.get(path, [])))
    return functions


def open_keywords():
    """The keywords that each `**` parameter took."""
    from backtest.api import _OTHER_KEYS, _SECTIONS
    from data_store.options import ReadOptions
    from strategies.tree.tree import _Terms

    readers = [f"data_store:{name}" for name in ("read_files", "read_holdings", "read_table")]
    readers += [
        "Store.import_files",
        "Store.import_frame",
        "data_store.core:read_accounts",
        "data_store.core:read_trades",
    ]
    fields = list(reports.Record.__dataclass_fields__)
    return {
        "backtest:run": [*(key for section in _SECTIONS.values() for key in section.model_fields), *_OTHER_KEYS],
        "backtest:sweep": list(surface.study_sections()["sweep"].model_fields),
        **{key: list(ReadOptions.model_fields) for key in readers},
        **{f"reports:{name}": fields for name in ("render", "summary", "tables", "write_report")},
        "Record.from_returns": fields[1:],
        **{f"Tree.{name}": list(_Terms.model_fields) for name in ("solve", "frontier")},
    }


def command_lines():
    commands = {}
    waiting = [()]
    for words in waiting:
        found = surface.command_line(command(*words, "--help"))
        commands[" ".join(words)] = found
        waiting += [(*words, name) for name in found["commands"]]
    return commands


def write_release(release, steps, kept):
    """Take the steps in a scratch folder, and keep what they recorded and the files and folders named."""
    if HERE.is_relative_to(RELEASE):
        sys.exit("This is the checkout's own code: put the exported release first on PYTHONPATH.")
    folder = HERE / release
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for step in steps:
            step()
        for page in Path().rglob("*.html"):
            write(page, PAGE)
        for lock in list(Path().rglob("*.lock")):
            lock.unlink()

        shutil.rmtree(folder, ignore_errors=True)
        (folder / "fixtures").mkdir(parents=True)
        for name in kept:
            shutil.move(name, folder / "fixtures")
        shutil.move("expected", folder)
    for name, content in contents.files_in(folder).items():
        assert not any(str(path).encode() in content for path in (scratch, RELEASE, HERE)), name
