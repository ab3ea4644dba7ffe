import os
import runpy
import shutil
import sqlite3
import sys
from contextlib import suppress
from pathlib import Path
from unittest import mock

import pytest

from backtest import cli
from backtest.garbage import seldom_collecting
from benchmarks.measure import SHARED


@pytest.fixture(scope="session", autouse=True)
def few_garbage_collections():
    """Each one searches the objects of every library and every test."""
    with seldom_collecting():
        yield


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """That wait guards against a power cut, which no test can make. A kill loses nothing without it."""
    connect = sqlite3.connect

    def connect_unsynced(*arguments, **keys):
        database = connect(*arguments, **keys)
        with suppress(sqlite3.Error):  # A damaged file is for the product to find.
            database.execute("PRAGMA synchronous = OFF")
        return database

    with mock.patch.object(os, "fsync", lambda _: None), mock.patch.object(sqlite3, "connect", connect_unsynced):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which a fresh clone does not have."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the development data (../shared) is absent")
    return SHARED


@pytest.fixture(scope="session")
def sample_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    runpy.run_path(str(Path(__file__).parents[1] / "examples/sample_files.py"))["write"](folder)
    return folder


@pytest.fixture
def samples(sample_files, tmp_path, monkeypatch):
    """Work in a copy of the invented files that the guides and the docstrings use."""
    shutil.copytree(sample_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line in this process: its exit status, output and errors."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["backtest", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run
