import pytest

from backtest.live import clock
from tests.backtest.live.studies import Feed, utc, webhook


@pytest.fixture(autouse=True)
def no_real_addresses(monkeypatch):
    monkeypatch.delenv("TRUEWEIGHT_NOTIFY", raising=False)


@pytest.fixture
def feed(monkeypatch):
    return Feed(monkeypatch)


@pytest.fixture
def hook(monkeypatch):
    pytest.importorskip("apprise")
    with webhook() as server:
        monkeypatch.setenv("TRUEWEIGHT_NOTIFY", f"{server.address}/s3cret")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def at(monkeypatch):
    """Sets the clock."""
    return lambda moment: monkeypatch.setattr(clock, "utc_now", lambda: utc(moment))
