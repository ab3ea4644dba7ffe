"""Every example in the docs runs, from a copy of the demo folder; those of the guides, among the sample files."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from backtest.events import WARNINGS, Kind
from backtest.settings import SECTIONS, Flow
from strategies.catalogue import BUILT_INS
from tests.french_files import write_french_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def wording(output):
    """Its lines without their figures, whose last digits may differ between machines."""
    return {" ".join(re.sub(r"[-+]?\d[\d,.]*", "0", line).split()) for line in output.splitlines()}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "backtest", "demo", "--out", "."], cwd=folder, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def scratch(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    shutil.copytree(demo, tmp_path / "out")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.xdist_group("demo")
def test_the_demo_runs_in_an_ascii_locale_with_leverage_that_a_fund_could_hold(demo):
    summary, report = pd.read_csv(demo / "summary.csv"), (demo / "report.html").read_text(encoding="utf-8")
    assert len(summary) >= 6
    assert summary.notna().all(axis=None)
    assert summary["leverage"].max() <= 1.6
    assert all(word in report for word in ("skfolio", "survivors", "dividends"))
    assert not pd.read_parquet(demo / "events.parquet")["kind"].isin(["failed_decision", "bankrupt"]).any()


@pytest.mark.xdist_group("demo")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_code_block_runs(page, request, command):
    scratch = request.getfixturevalue("samples" if page.parent.name == "guides" else "scratch")
    if page.name == "one-over-n.md":
        write_french_files(scratch)  # Its reader downloads the real ones.
    namespace, printed = {"__name__": "example"}, ""
    for language, name, code in BLOCK.findall(text_of(page)):
        if name or (named := re.match(r"# file: (\S+)", code)):
            (scratch / (name or named[1])).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, f"<{page.name}>", "exec"), namespace)
        elif language == "sh":
            for line in re.findall(r"^backtest (.*)", code.replace("\\\n", " "), re.MULTILINE):
                status, output, errors = command(*shlex.split(line, comments=True))
                assert status == 0, f"backtest {line}\n{errors}"
                printed = output + errors
        elif language == "output":
            assert wording(code) - {"", "..."} <= wording(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", text_of(page)))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"({path}" not in text_of("README.md")] == []


def test_each_guide_has_one_small_picture():
    for guide in (ROOT / "docs/guides").glob("*.md"):
        (picture,) = re.findall(r"!\[.+\]\((.+)\)", text_of(guide))
        assert (guide.parent / picture).stat().st_size < 100_000


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads(text_of("examples/tracking.ipynb"))["cells"]
    assert {(len(cell["outputs"]), cell["execution_count"]) for cell in cells if cell["cell_type"] == "code"} == {
        (0, None)
    }


def test_the_manual_has_exactly_the_schemas_keys():
    manual = BLOCK.sub("", "\n".join(map(text_of, PAGES)))
    parts = dict(re.findall(r"^##+ `(\[\S+|flows)`\n(.*?)(?=^#|\Z)", manual, re.M | re.S))
    documented = {name: set(re.findall(r"^\| `(\w+)` \|", body, re.MULTILINE)) for name, body in parts.items()}
    expected = {f"[{name}]": set(section.model_fields) for name, section in SECTIONS.items()}
    expected["flows"] = set(Flow.model_fields)
    expected["[[strategy]]"] = {"name", "use"}.union(*(kind.model_fields for kind in BUILT_INS.values()))
    assert documented == expected


def test_every_kind_of_event_is_documented():
    rows = re.findall(r"^\| `(\w+)`( †)? \|", text_of("docs/simulation.md").split("## Events")[1], re.MULTILINE)
    assert {kind: bool(mark) for kind, mark in rows} == {kind: kind in WARNINGS for kind in Kind}
