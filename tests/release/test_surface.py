"""Nothing that release 0.1.0 offered has gone. Anything may be added."""

import importlib
import re
import shutil

import pytest

import strategies
from tests.release import surface
from tests.release.contents import FIXTURES, expected

RELEASED = expected("surface")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(FIXTURES, tmp_path_factory.mktemp("surface") / "released")


@pytest.fixture(scope="module")
def made(folder):
    return surface.examples(folder)


def gone(released, found):
    return [name for name in released if name not in found]


@pytest.mark.parametrize("package", RELEASED["names"])
def test_top_level_names(package):
    module = importlib.import_module(package)
    assert not gone(RELEASED["names"][package], [name for name in module.__all__ if hasattr(module, name)])


@pytest.mark.parametrize("path", RELEASED["imports"])
def test_import_paths_of_the_docs(path):
    assert callable(surface.resolve(path, {}))


@pytest.mark.parametrize(
    "path", ["backtest:StudyError", "data_store:DataError", "reports:ReportError", "strategies:StrategyError"]
)
def test_bad_input_is_a_value_error(path):
    assert issubclass(surface.resolve(path, {}), ValueError)


@pytest.mark.parametrize("owner", RELEASED["members"])
def test_methods_and_attributes(made, owner):
    found = surface.resolve(owner, made)
    assert not [name for name in RELEASED["members"][owner] if not hasattr(found, name)]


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
        "Tree.solve": (1.12,),
        "Tree.frontier": ([1.12],),
    }.get(path, (file,))


@pytest.mark.parametrize("path", RELEASED["functions"])
def test_parameters(made, folder, path):
    function, released = surface.resolve(path, made), RELEASED["functions"][path]
    found = surface.parameters(function)
    assert found["positional"][: len(released["positional"])] == released["positional"]
    assert not gone(found["required"], released["required"]), "a released call does not give these"
    if unnamed := gone(released["keywords"], found["keywords"]):
        arguments = first_arguments(path, made, folder)
        assert refuses(function, arguments, "never_released"), f"cannot tell whether it takes {unnamed}"
        assert not [keyword for keyword in unnamed if refuses(function, arguments, keyword)]


@pytest.mark.parametrize("words", RELEASED["commands"])
def test_commands_with_their_flags_and_arguments(command, words):
    status, output, errors = command(*words.split(), "--help")
    assert status == 0, errors
    released, found = RELEASED["commands"][words], surface.command_line(output)
    assert not gone(released["commands"], found["commands"])
    assert not gone(released["flags"], found["flags"])
    count = len(released["arguments"])
    for then, now in zip(released["arguments"], found["arguments"][:count], strict=True):
        assert now["optional"] >= then["optional"] and now["many"] >= then["many"], then["name"]
    assert all(added["optional"] for added in found["arguments"][count:])


@pytest.mark.parametrize("section", RELEASED["sections"])
def test_study_keys(section):
    assert not gone(RELEASED["sections"][section], surface.keys_of(surface.study_sections()[section]))


@pytest.mark.parametrize("use", RELEASED["strategies"])
def test_built_in_strategies_and_their_keys(command, use):
    released = RELEASED["strategies"][use]
    kind = getattr(strategies, released["class"])
    assert kind.use == use
    assert command("strategies", use)[0] == 0
    assert not gone(released["keys"], surface.keys_of(kind))


def test_table_columns_and_json_keys(made):
    found = surface.columns(made)
    lost = {name: gone(columns, found.get(name, ())) for name, columns in RELEASED["columns"].items()}
    assert not {name: columns for name, columns in lost.items() if columns}
