"""What import-linter cannot say about the shape of the source."""

import inspect
from graphlib import TopologicalSorter
from importlib import metadata

import grimp
import pytest

import backtest
import data_store
import reports
from backtest.api import KEYWORDS
from backtest.settings.sweep import SweepKeywords, SweepSection
from data_store.options import ReadKeywords, ReadOptions
from reports.inputs.record import RecordFields


def test_no_files_import_each_other_even_inside_functions():
    graph = grimp.build_graph("backtest", "data_store", "reports", "strategies", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports) > 100


def test_the_keywords_of_run_are_the_schemas_keys_and_each_is_explained():
    parameters = inspect.signature(backtest.run).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert keywords == {*KEYWORDS, "workers"}
    assert keywords <= set(backtest.run.__doc__.replace(",", " ").split())


def test_the_other_typed_keywords_are_their_schemas_keys():
    assert set(SweepKeywords.__annotations__) == set(SweepSection.model_fields)
    assert {"kind", *ReadKeywords.__annotations__} == set(ReadOptions.model_fields)
    assert {"values", *RecordFields.__annotations__} == set(reports.Record.__dataclass_fields__)


@pytest.mark.parametrize("package", [backtest, data_store, reports], ids=lambda package: package.__name__)
def test_no_public_function_takes_anything_at_all(package):
    functions = [each for name in package.__all__ if inspect.isfunction(each := getattr(package, name))]
    untyped = [
        f"{function.__name__}({name})"
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if str(parameter.annotation) in ("Any", "typing.Any") or parameter.annotation is parameter.empty
    ]
    assert functions
    assert untyped == []


def test_the_command_tells_its_version(command):
    assert command("--version")[:2] == (0, f"trueweight {metadata.version('trueweight')}\n")
