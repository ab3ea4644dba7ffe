"""Downloads, from a stand-in for `yfinance.Ticker` that takes the real one's arguments and raises its errors."""

import inspect
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from data_store import DataError, yahoo
from tests.data_store.samples import walk

yfinance = pytest.importorskip("yfinance")
PRICES = walk(40)


def reply(prices, splits=0.0):
    columns = {"Open": prices, "Close": prices, "Adj Close": prices * 0.9, "Volume": 100, "Dividends": 0.0}
    return pd.DataFrame({**columns, "Stock Splits": splits}).rename_axis("Date").tz_localize("Asia/Tokyo")


@pytest.fixture
def service(monkeypatch):
    class Ticker:
        replies, asked, waits, history_metadata = {}, [], [], {}

        def __init__(self, symbol):
            self.symbol = symbol

        def history(self, **arguments):
            inspect.signature(yfinance.scrapers.history.PriceHistory.history).bind(self, **arguments)
            assert arguments["auto_adjust"] is False
            self.asked.append((self.symbol, arguments.get("start")))
            answer = self.replies.get(self.symbol, yfinance.utils.empty_df())
            answer = answer.pop(0) if isinstance(answer, list) else answer
            if isinstance(answer, Exception):
                raise answer
            return answer if answer.empty else answer.loc[arguments.get("start") :]

    monkeypatch.setattr(yfinance, "Ticker", Ticker)
    monkeypatch.setattr(yahoo.time, "sleep", Ticker.waits.append)
    return Ticker


def test_a_second_fetch_asks_for_an_overlap_and_rebases_after_a_split(store, service):
    service.replies["AAA"] = reply(PRICES["AAA"][:30])
    store.fetch(["AAA"])
    service.replies["AAA"] = reply(PRICES["AAA"] / 2, splits=2.0 * (np.arange(40) == 35))
    assert "rebased by 0.5" in str(store.fetch())
    assert service.asked == [("AAA", None), ("AAA", f"{PRICES.index[20]:%Y-%m-%d}")]
    data = store.load()
    pd.testing.assert_frame_equal(data.prices, PRICES[["AAA"]] * 0.45, rtol=1e-12)
    assert data.closes["AAA"].tolist() == [*PRICES["AAA"][:35], *PRICES["AAA"][35:] / 2]  # as traded
    assert not store.fetch().changed


def test_empty_failed_and_partial_replies_lose_only_themselves(store, service):
    partial = reply(PRICES["BBB"].mask(np.arange(40) == 39))
    service.replies.update(BBB=pd.concat([partial[:5], partial[4:]]), DOWN=ConnectionError("no route"))
    result = store.fetch(["GONE", "DOWN", "BBB"])
    assert result.failed == ("GONE", "DOWN")
    assert "DOWN: no route" in str(result)
    assert store.prices().count().to_dict() == {"BBB": 39}
    with pytest.raises(DataError, match=r"nothing was downloaded.*GONE"):
        store.fetch(["GONE"])


def test_a_rate_limit_is_waited_out_and_then_stops_the_asking(store, service):
    limit = yfinance.exceptions.YFRateLimitError()
    service.replies.update(AAA=[limit, reply(PRICES["AAA"])], BBB=limit)
    result = store.fetch(["AAA", "BBB", "CCC"])
    assert result.failed == ("BBB", "CCC")
    assert service.waits == [5, 5, 20, 60]
    assert "CCC" not in dict(service.asked)
    assert list(store.prices()) == ["AAA"]


def test_the_price_of_an_open_session_is_not_a_close(store, service):
    end = pd.Timestamp.now("Asia/Tokyo") + pd.Timedelta(hours=1)
    dates = pd.date_range(end=end.date(), periods=3)
    service.replies["AAA"] = reply(pd.Series([1.0, 2.0, 3.0], dates))
    service.history_metadata = {"currentTradingPeriod": {"regular": {"end": end}}}
    assert "has not closed" in str(store.fetch(["AAA"]))
    assert store.load().closes["AAA"].tolist() == [1, 2]


def test_without_yfinance_the_extra_is_named(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    with pytest.raises(DataError, match="pip install yfinance"):
        store.fetch(["AAA"])


def test_dividends_are_per_share_as_traded_and_the_currency_is_kept(store, service):
    closes = pd.Series([50.0, 49.0, 49.0], PRICES.index[:3])
    service.replies["AAA"] = reply(closes, [0, 0, 2.0]).assign(Dividends=[0, 1.0, 0], **{"Adj Close": 49.0})
    service.replies["GBPUSD=X"] = reply(closes / 45)
    service.history_metadata = {"currency": "GBp"}
    store.fetch(["AAA", "GBPUSD=X"])
    data = store.load()
    assert [table["AAA"].tolist() for table in (data.closes, data.dividends, data.splits)] == [[100, 98, 49], [2], [2]]
    assert data.currencies["AAA"] == "GBp"
    assert data.fx["GBPUSD"].iloc[0] == pytest.approx(1)


@pytest.mark.parametrize("other", [PRICES["BBB"] / 3, PRICES["AAA"][32:]])
def test_another_security_under_a_held_name_is_left_out(store, service, other):
    store.import_frame(PRICES[:30] * 0.9)
    service.replies.update(AAA=reply(other), BBB=reply(PRICES["BBB"]))
    result = store.fetch()
    assert result.failed == ("AAA",)
    assert "another series" in str(result)
    assert store.prices().count().to_dict() == {"AAA": 30, "BBB": 40}


def test_prices_survive_a_refused_request_for_metadata(store, service):
    def refuse(self):
        raise yfinance.exceptions.YFRateLimitError

    service.replies["AAA"], service.history_metadata = reply(PRICES["AAA"]), property(refuse)
    assert not store.fetch(["AAA"]).failed
    assert len(store.prices()) == 40


def test_a_failed_look_up_is_not_remembered(store, service, monkeypatch):
    answers = [yfinance.utils.empty_df(), reply(PRICES["AAA"])]
    monkeypatch.setattr(yfinance.data.YfData, "get", lambda *_: answers.pop(0))
    monkeypatch.setattr(service, "history", lambda self, **_: yfinance.data.YfData().cache_get("look-up"))
    with pytest.raises(DataError, match="nothing was downloaded"):
        store.fetch(["AAA"])
    assert store.fetch(["AAA"]).changed


def test_a_dividend_in_another_currency_is_a_warning_however_yfinance_gives_it(store, service):
    service.history_metadata = {"currency": "HKD"}
    service.replies["TEXT"] = reply(PRICES["AAA"][:3]).assign(Dividends=["0.0", "1.0 USD", 0.0])
    service.replies["APART"] = reply(PRICES["AAA"][:3]).assign(Dividends=[0, 1.0, 0])
    assert "dividend_currency" in [note.code for note in store.fetch(["TEXT"]).notes]
    assert "dividend_currency" not in [note.code for note in store.fetch(["APART"]).notes]
    service._price_history = SimpleNamespace(_dividends=pd.DataFrame({"Dividends": [1.0], "currency": "USD"}))
    assert "dividend_currency" in [note.code for note in store.fetch(["APART"]).notes]


def test_a_renamed_symbol_is_fetched_under_its_new_name(store, service):
    store.import_frame(PRICES[:30][["AAA"]])
    rename = {"date": PRICES.index[30], "symbol": "AAA", "kind": "rename", "new_symbol": "NEW"}
    store.import_frame(pd.DataFrame([rename]), kind="actions")
    service.replies["NEW"] = reply(PRICES["AAA"])
    assert not store.fetch().failed
    assert service.asked == [("NEW", None)]
