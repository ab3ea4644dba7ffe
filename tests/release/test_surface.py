"""Nothing that a release offered has gone. Anything may be added."""

import importlib
import re
import shutil

import pytest
import typer

import strategies
from backtest import cli
from tests.release import surface
from tests.release.contents import FIXTURES, FIXTURES_0_2, expected

SURFACES = {release: expected("surface", release) for release in ("0.1", "0.2")}
"""A later release lists only the entries that it added or changed."""


def each_released(part):
    """Gives a test each `name` in one part of the surface, with what was `released` under it."""
    cases = [
        pytest.param(name, released, id=f"{release} {name}")
        for release, parts in SURFACES.items()
        for name, released in parts[part].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(FIXTURES, tmp_path_factory.mktemp("surface") / "released")


@pytest.fixture(scope="module")
def folder_0_2(tmp_path_factory):
    return shutil.copytree(FIXTURES_0_2, tmp_path_factory.mktemp("surface") / "released")


@pytest.fixture(scope="module")
def made(folder, folder_0_2):
    return surface.examples(folder) | surface.examples_0_2(folder_0_2)


def gone(released, found):
    return [name for name in released if name not in found]


@each_released("names")
def test_top_level_names(name, released):
    module = importlib.import_module(name)
    assert not gone(released, [each for each in module.__all__ if hasattr(module, each)])


@pytest.mark.parametrize("path", [path for parts in SURFACES.values() for path in parts["imports"]])
def test_import_paths_of_the_docs(path):
    assert callable(surface.resolve(path, {}))


@pytest.mark.parametrize(
    "path", ["backtest:StudyError", "data_store:DataError", "reports:ReportError", "strategies:StrategyError"]
)
def test_bad_input_is_a_value_error(path):
    assert issubclass(surface.resolve(path, {}), ValueError)


@each_released("members")
def test_methods_and_attributes(made, name, released):
    found = surface.resolve(name, made)
    assert not [member for member in released if not hasattr(found, member)]


def refuses(function, arguments, keyword):
    """Whether a `**` parameter refuses the keyword itself, and not just the useless value that it is given."""
    try:
        function(*arguments, **{keyword: object()})
    except Exception as error:
        return bool(re.search(rf"(unknown|unexpected) [\w ]*'{keyword}'", str(error)))
    return False


def first_arguments(path, made, folder):
    prices, file, record = made["Dataset"].prices, folder / "sweep/prices.csv", made["Record"]
    return {
        "backtest:run": (prices, strategies.EqualWeight()),
        "backtest:sweep": (folder / "sweep/study.toml",),
        "Store.import_frame": (prices,),
        "Record.from_returns": (record.values.pct_change(),),
        "reports:write_report": (record, folder / "report.html"),
        **dict.fromkeys(["reports:render", "reports:summary", "reports:tables"], (record,)),
        "data_store.core:read_trades": (folder / "live/signals/account/2024-02-01/orders.csv",),
        "Tree.solve": (1.12,),
        "Tree.frontier": ([1.12],),
    }.get(path, (file,))


@each_released("functions")
def test_parameters(made, folder, name, released):
    function = surface.resolve(name, made)
    found = surface.parameters(function)
    assert found["positional"][: len(released["positional"])] == released["positional"]
    assert not gone(found["required"], released["required"]), "a released call does not give these"
    if unnamed := gone(released["keywords"], found["keywords"]):
        arguments = first_arguments(name, made, folder)
        assert refuses(function, arguments, "never_released"), f"cannot tell whether it takes {unnamed}"
        assert not [keyword for keyword in unnamed if refuses(function, arguments, keyword)]


def arguments_of(name):
    """A command's arguments as typer holds them. Its help shows which are optional or repeated only from 0.29."""
    found = typer.main.get_command(cli.app)
    for word in name.split():
        found = found.commands[word]
    arguments = [each for each in found.params if each.param_type_name == "argument"]
    return [{"optional": not each.required, "many": each.nargs == -1} for each in arguments]


@each_released("commands")
def test_commands_with_their_flags_and_arguments(command, name, released):
    status, output, errors = command(*name.split(), "--help")
    assert status == 0, errors
    found = surface.command_line(output)
    assert not gone(released["commands"], found["commands"])
    assert not gone(released["flags"], found["flags"])
    count = len(released["arguments"])
    arguments = arguments_of(name)
    for then, now in zip(released["arguments"], arguments[:count], strict=True):
        assert now["optional"] >= then["optional"] and now["many"] >= then["many"], then["name"]
    assert all(added["optional"] for added in arguments[count:])


@each_released("sections")
def test_study_keys(name, released):
    assert not gone(released, surface.keys_of(surface.study_sections()[name]))


@each_released("strategies")
def test_built_in_strategies_and_their_keys(command, name, released):
    kind = getattr(strategies, released["class"])
    assert kind.use == name
    assert command("strategies", name)[0] == 0
    assert not gone(released["keys"], surface.keys_of(kind))


def assert_columns_kept(released, found):
    lost = {name: gone(columns, found.get(name, ())) for name, columns in released.items()}
    assert not {name: columns for name, columns in lost.items() if columns}


def test_table_columns_and_json_keys(made):
    found = surface.columns(made)
    for parts in SURFACES.values():
        assert_columns_kept(parts["columns"], found)


def test_table_columns_and_json_keys_of_taxed_accounts(made, folder_0_2):
    assert_columns_kept(SURFACES["0.2"]["taxed_columns"], surface.columns_0_2(made, folder_0_2))
