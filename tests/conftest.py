import sys

import pytest

from backtest import cli
from benchmarks.measure import SHARED


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which a fresh clone does not have."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the development data (../shared) is absent")
    return SHARED


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line in this process: its exit status, output and errors."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["backtest", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run
