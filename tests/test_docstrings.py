"""Each public name explains its parameters, and has an example that runs among the sample files."""

import doctest
import inspect
import re

import pytest

import backtest
import data_store
import reports
import strategies


def public(*packages):
    return [
        pytest.param(package, name, id=f"{package.__name__}.{name}") for package in packages for name in package.__all__
    ]


@pytest.mark.parametrize(("package", "name"), public(backtest, data_store, reports, strategies))
def test_the_examples_run(package, name, samples):
    thing, runner, faults = getattr(package, name), doctest.DocTestRunner(verbose=False), []
    for test in doctest.DocTestFinder().find(thing, name, globs={}):
        runner.run(test, out=faults.append)
    assert not faults, "".join(faults)


@pytest.mark.parametrize(("package", "name"), public(backtest, data_store, reports, strategies))
def test_a_public_name_has_an_example_and_explains_its_parameters(package, name):
    thing = getattr(package, name)
    assert doctest.DocTestParser().get_examples(thing.__doc__)
    is_made_for_users = thing in (backtest.Result, strategies.Window) or (
        inspect.isclass(thing) and issubclass(thing, Exception)
    )
    if not is_made_for_users:
        headings = re.findall(r"^\**(\w+(?:, \w+)*)\n +\S", inspect.getdoc(thing), re.MULTILINE)
        assert set(getattr(thing, "model_fields", None) or inspect.signature(thing).parameters) <= set(
            ", ".join(headings).split(", ")
        )
