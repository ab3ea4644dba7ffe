import pytest

from tests.backtest.live.studies import Feed, webhook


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
