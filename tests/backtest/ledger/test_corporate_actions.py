"""Declared spin-offs, mergers and renames in a backtest, against figures worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.ledger.tax.lots import Lot, LotLedger, Trade
from data_store import Dataset
from strategies import CapWeight, EqualWeight, FixedWeights, MinVariance, Replay
from tests.backtest.engine.test_cut_rule import assert_same_until
from tests.backtest.panels import TAX, actions, eventful_dataset, events_of, table, with_raw_closes

_ = np.nan
DAYS = table(A=[0] * 6).index
HELD = {"window": 0, "lag": 0, "rebalance": "never", "dividends": "cash", "tax": TAX}


def buy_and_hold(data, symbol, cash, **keys):
    return backtest.run(data, FixedWeights({symbol: 1}), cash=cash, **HELD | keys)


def lots_of(result):
    return result.table("lots")[["asset", "shares", "basis"]].round(2).to_numpy().tolist()


def values_of(result):
    return result.values.iloc[:, 0].tolist()


def spin_off(**recorded):
    """The closes of COP and PSX around their parting."""
    closes = table(COP=[60, 71.63, 56.51, 56.51], PSX=[_, _, 32.76, 32.76])
    tables = {name: table(COP=[_, _, figure, _]) for name, figure in recorded.items()}
    return replace(with_raw_closes(closes, **tables), actions=actions((DAYS[2], "COP", "spin_off", "PSX", 0.5)))


@pytest.mark.parametrize("is_reported", [True, False])
@pytest.mark.parametrize("recorded", [{"dividends": 17.025}, {"splits": 1.301}, {"dividends": 8, "splits": 1.139}])
def test_a_spin_off_divides_the_basis_by_value_however_the_vendor_records_it(recorded, is_reported):
    data = spin_off(**recorded)
    if not is_reported:
        data = Dataset(data.prices, closes=data.closes, actions=data.actions)
    result = buy_and_hold(data, "COP", 6000)
    assert lots_of(result) == [["COP", 100, 4651.67], ["PSX", 50, 1348.33]]
    assert set(result.table("lots")["acquired"]) == {DAYS[0]}
    assert values_of(result) == pytest.approx([6000, 7163, 7289, 7289])
    assert result.table("income").empty
    assert "50 PSX for 100 shares" in events_of(result, "spin_off")["detail"].item()
    assert not result.warnings()


def test_in_adjusted_units_a_spin_off_is_in_the_price_already():
    data = spin_off(dividends=17.025)
    result = buy_and_hold(data, "COP", 6000, dividends="reinvest")
    assert values_of(result) == pytest.approx((6000 * data.prices["COP"] / data.prices["COP"].iloc[0]).tolist())


@pytest.mark.parametrize("recorded", [{"dividends": 24, "splits": 1 / 3}, {"splits": 0.466667}])
def test_a_reverse_split_beside_a_spin_off_stays_and_the_terms_are_for_the_old_shares(recorded):
    closes = table(A=[28, 60], B=[_, 40])
    data = with_raw_closes(closes, **{name: table(A=[_, figure]) for name, figure in recorded.items()})
    result = buy_and_hold(replace(data, actions=actions((DAYS[1], "A", "spin_off", "B", 0.2))), "A", 8400)
    assert lots_of(result) == [["A", 100, 6000], ["B", 60, 2400]]


def test_two_spin_offs_of_one_day_share_the_basis_and_an_ordinary_dividend_is_still_paid():
    data = with_raw_closes(table(A=[101, 50], B=[_, 30], C=[_, 40]), dividends=table(A=[_, 1]))
    declared = actions((DAYS[1], "A", "spin_off", "B", 1), (DAYS[1], "A", "spin_off", "C", 0.5))
    result = buy_and_hold(replace(data, actions=declared), "A", 10_100)
    assert lots_of(result) == [["A", 100, 5050], ["B", 100, 3030], ["C", 50, 2020]]
    assert values_of(result) == pytest.approx([10_100, 10_100])


@pytest.mark.parametrize(("has_prices", "cash"), [(True, 1638), (False, 1702.5)])
def test_new_shares_that_the_run_cannot_hold_are_cashed_out(has_prices, cash):
    data = spin_off(dividends=17.025)
    if not has_prices:
        data = replace(data, prices=data.prices[["COP"]], closes=data.closes[["COP"]])
    result = buy_and_hold(data, "COP", 6000, assets=["COP"])
    assert result.ledger["cash"].iloc[-1] == pytest.approx(cash)
    sale = result.table("realised").iloc[0]
    assert sale["proceeds"] == pytest.approx(cash)
    assert sale["basis"] + result.table("lots")["basis"].item() == pytest.approx(6000)
    assert len(events_of(result, "spin_off")) == 1


def test_a_short_position_owes_the_spun_off_shares():
    result = backtest.run(spin_off(dividends=17.025), FixedWeights({"COP": -1}), cash=6000, **HELD | {"tax": {}})
    assert values_of(result) == pytest.approx([6000, 4837, 4711, 4711])


def test_starting_holdings_get_a_spin_off_of_the_first_fills_day():
    keys = HELD | {"lag": 1, "start": DAYS[1], "decide_on_start": True}
    result = backtest.run(spin_off(dividends=17.025), FixedWeights({"COP": 1}), holdings={"COP": 100}, **keys)
    assert values_of(result) == pytest.approx([7289, 7289])
    assert result.audit()["largest_difference"].item() < 1e-9


@pytest.mark.parametrize(("basis", "gain", "new_basis"), [(3000, 1500, 3000), (5000, 500, 4000), (6000, 0, 4500)])
def test_a_merger_realises_the_lesser_of_its_cash_and_its_gain(basis, gain, new_basis):
    closes = table(A=[basis / 100, 54, _, _], B=[80, 80, 80, 82])
    data = replace(with_raw_closes(closes), actions=actions((DAYS[2], "A", "merger", "B", 0.5, 15)))
    result = buy_and_hold(data, "A", basis)
    assert result.table("realised")["gain"].sum() == pytest.approx(gain)
    assert lots_of(result) == [["B", 50, new_basis]]
    assert result.table("lots")["acquired"].item() == DAYS[0]
    assert values_of(result) == pytest.approx([basis, 5400, 5500, 5600])
    assert events_of(result, "merger")["detail"].item() == "a merger turned 100 shares into 50 B and 1,500.00 in cash"
    assert events_of(result, "delisted").empty


def merger(*terms, **tables):
    closes = table(A=[60, 54, _, _], B=[80, 80, 80, 82])
    return replace(with_raw_closes(closes), actions=actions((DAYS[2], "A", "merger", *terms)), **tables)


@pytest.mark.parametrize(
    ("terms", "loss", "lots"),
    [(("", 0, 55), 500, []), (("B", 0.5, 15, True), 500, [["B", 50, 4000]]), (("UNLISTED", 0.5, 15), 600, [])],
)
def test_a_merger_for_cash_or_a_taxable_one_is_a_sale(terms, loss, lots):
    result = buy_and_hold(merger(*terms), "A", 6000)
    assert result.table("realised")["gain"].item() == pytest.approx(-loss)
    assert lots_of(result) == lots
    assert set(result.table("lots")["acquired"]) <= {DAYS[2]}


def test_a_merger_takes_the_place_of_the_delisting_that_a_vendor_records_for_it():
    result = buy_and_hold(merger("B", 0.5, 15, delistings=pd.Series({"A": DAYS[1]})), "A", 6000)
    assert lots_of(result) == [["B", 50, 4500]]


def test_in_adjusted_units_a_merger_is_a_delisting():
    result = buy_and_hold(merger("B", 0.5, 15), "A", 6000, dividends="reinvest")
    assert values_of(result) == pytest.approx([6000, 5400, 5400, 5400])
    assert events_of(result, "delisted")["date"].item() == DAYS[2]


def test_the_part_of_a_share_that_a_merger_leaves_is_sold_once():
    result = buy_and_hold(merger("B", 0.5, 15), "A", 6060, whole_shares=True)
    assert result.trades[["asset", "shares"]].to_numpy().tolist() == [["A", 101], ["B", pytest.approx(-0.5)]]
    assert result.ledger["cash"].iloc[-1] == pytest.approx(101 * 15 + 40)


def test_a_mergers_cash_is_in_the_currency_of_the_old_shares():
    keys = {"currency": "USD", "currencies": {"A": "EUR", "B": "USD"}, "fx": table(EURUSD=[2] * 4)}
    result = buy_and_hold(merger("B", 1, 15), "A", 12_000, **keys)
    assert values_of(result) == pytest.approx([12_000, 10_800, 11_000, 11_200])


def test_terms_that_are_far_from_the_prices_are_a_warning():
    assert len(events_of(buy_and_hold(merger("B", 5, 15), "A", 6000), "doubtful_action")) == 1


@pytest.mark.parametrize("frequency", [None, "weekly"])
@pytest.mark.parametrize(("kind", "price_after"), [("spin_off", 20), ("merger", _)])
@pytest.mark.parametrize(("weight", "withheld"), [(1, 5), (-0.5, 0)])
def test_new_shares_earn_the_dividends_after_their_date_on_any_bars(frequency, kind, price_after, weight, withheld):
    """100 shares get 50 on a Tuesday. Those miss that day's dividend of 3, split in two, and get Thursday's 0.5."""
    days = pd.bdate_range("2024-03-08", periods=6)
    before = 60 if kind == "spin_off" else 40
    closes = pd.DataFrame({"A": [before, before, *[price_after] * 4], "B": [83, 83, 80, 40, 39.5, 39.5]}, days)
    tables = {"dividends": pd.DataFrame({"B": [_, _, 3, _, 0.5, _]}, days), "splits": closes[["B"]] * _}
    tables["splits"].loc[days[3], "B"] = 2
    data = replace(with_raw_closes(closes, **tables), actions=actions((days[2], "A", kind, "B", 0.5)))
    keys = HELD | {"tax": {}, "frequency": frequency, "withholding": {"B": 0.1}}
    result = backtest.run(data, FixedWeights({"A": weight}), cash=100 * before, **keys)

    income = result.table("income")
    assert income[["asset", "amount", "withheld"]].to_numpy().tolist() == [["B", 50 * weight, withheld]]
    assert values_of(result)[-1] == pytest.approx(100 * before - withheld)
    if frequency:
        assert result.audit()["largest_difference"].item() < 1e-9


def test_a_table_made_by_hand_is_checked():
    with pytest.raises(StudyError, match="both new_symbol and ratio"):
        buy_and_hold(merger("B", 0, 15), "A", 6000)


@pytest.mark.parametrize("kind", ["spin_off", "merger"])
def test_shares_that_an_action_gives_wash_no_loss(kind):
    ledger = LotLedger()
    day = DAYS[0].toordinal()
    ledger.add(Lot(1, day - 400, day - 400, 10, 1000))
    ledger.trade(day, [Trade(0, 10, 500)])
    if kind == "spin_off":
        ledger.spin_off(0, 1, 1.0, 0.5)
    else:
        ledger.merge(day + 1, 0, 1, 1.0, 0.0, 50.0)
    (sale,) = ledger.trade(day + 2, [Trade(1, -10, 500)])
    assert (sale.gain, sale.disallowed) == (-500, 0)


@pytest.mark.parametrize("name", ["OLD", "NEW"])
def test_a_renamed_security_keeps_its_lots_and_its_wash_sales_under_either_name(name):
    closes = table(OLD=[100, 80, _, _], NEW=[_, _, 80, 80])
    data = replace(with_raw_closes(closes), actions=actions((DAYS[2], "OLD", "rename", "NEW")))
    weights = pd.DataFrame({name: [1, 0.5, 0.5, 1]}, DAYS[:4])
    result = backtest.run(data, Replay(weights), cash=10_000, lag=0, dividends="cash", tax=TAX, assets=[name])
    assert result.table("realised")[["asset", "gain", "disallowed"]].to_numpy().tolist() == [["NEW", -1000, 1000]]
    assert events_of(result, "renamed")[["date", "asset"]].to_numpy().tolist() == [[DAYS[2], "NEW"]]


def test_holdings_under_both_names_of_a_renamed_security_are_added_up():
    closes = table(OLD=[100, 80, _, _], NEW=[_, _, 80, 80])
    data = replace(with_raw_closes(closes), actions=actions((DAYS[2], "OLD", "rename", "NEW")))
    result = backtest.run(data, FixedWeights({"NEW": 1}), holdings={"OLD": 10, "NEW": 5}, **HELD)
    assert values_of(result)[0] == pytest.approx(1500)
    assert result.table("lots")["shares"].sum() == pytest.approx(15)


def test_a_third_written_to_six_places_leaves_whole_shares():
    data = with_raw_closes(table(A=[10, 30]), splits=table(A=[_, 0.333333]))
    result = buy_and_hold(data, "A", 3000, whole_shares=True)
    assert lots_of(result) == [["A", 100, 3000]]
    assert events_of(result, "split")["detail"].item() == "a split turned 300 shares into 100"


@pytest.mark.parametrize("key", ["shares", "undated_shares"])
def test_a_share_count_follows_a_split_and_not_a_spin_off(key):
    closes = table(A=[100, 50, 50], B=[100, 50, 50])
    data = with_raw_closes(closes, splits=table(A=[_, 2, _]), dividends=table(B=[_, 40, _]))
    counts = {"shares": table(A=[1], B=[1]), "undated_shares": pd.Series({"A": 2.0, "B": 1.0})}
    result = backtest.run(replace(data, **{key: counts[key]}), CapWeight(), window=0, lag=0, rebalance="daily")
    assert result.targets.query("asset == 'A'")["weight"].tolist() == pytest.approx([1 / 2, 2 / 3, 2 / 3])


@pytest.mark.parametrize(
    ("seed", "keys"), [(0, {"whole_shares": True}), (1, {"lag": 0}), (2, {"frequency": "weekly", "window": 4})]
)
def test_the_identity_the_lots_the_audit_and_the_cut_rule_hold_through_every_kind(seed, keys, tmp_path):
    data = eventful_dataset(seed)
    rules = {"equal": EqualWeight(), "least variance": MinVariance(long_only=True, max_weight=0.3)}
    keys = {"window": 15, "dividends": "cash", "cost_bps": 5, "tax": TAX} | keys
    result = backtest.run(data, rules, **keys)
    assert {"split", "spin_off", "merger", "renamed", "delisted"} <= set(result.events["kind"])
    assert events_of(result, "doubtful_action").empty

    for name, ledger in result.ledger.set_index("date").groupby("strategy"):
        explained = ledger[["gain", "income", "flow"]].sum(axis=1) - ledger["commission"]
        np.testing.assert_allclose(result.values[name].diff()[1:], explained[1:], atol=1e-6)
        in_lots = result.table("lots").query("strategy == @name")["value"].sum()
        assert in_lots + ledger["cash"].iloc[-1] == pytest.approx(result.values[name].iloc[-1], rel=1e-10)
    result.save(tmp_path)
    assert backtest.load(tmp_path).audit()["largest_difference"].max() < 1e-9

    # Just after the rename, so that both runs use one name, and before the other actions.
    date = data.actions["date"].iloc[0] + pd.offsets.Week(2, weekday=4)
    earlier = replace(data, prices=data.prices[:date], closes=data.closes[:date], actions=data.actions[:1])
    assert_same_until(date, result, backtest.run(earlier, rules, **keys))


def test_a_later_rename_changes_nothing_but_the_name():
    data = eventful_dataset(0)
    date = data.actions["date"].iloc[0] - pd.Timedelta(days=1)
    keys = {"window": 15, "dividends": "cash", "whole_shares": True}
    whole = backtest.run(data, MinVariance(), **keys)
    earlier = backtest.run(data, MinVariance(), end=date, **keys)
    np.testing.assert_allclose(whole.values[:date], earlier.values, rtol=1e-12)
    assert "NEW" not in set(earlier.trades["asset"])


REAL_SPIN_OFFS = [
    ("2012-05-01", "COP", "spin_off", "PSX", 0.5),
    ("2013-01-02", "ABT", "spin_off", "ABBV", 1),
    ("2020-11-17", "PFE", "spin_off", "VTRS", 0.124079),
]


@pytest.mark.parametrize("row", REAL_SPIN_OFFS, ids=lambda row: row[1])
def test_value_is_continuous_and_the_bases_add_up_through_real_spin_offs(shared, row):
    date, parent, _kind, child, ratio = row
    raw = pd.read_parquet(shared / "data/us_raw/prices.parquet", filters=[("symbol", "in", [parent, child])])
    raw = raw.assign(date=pd.to_datetime(raw["date"]), symbol=raw["symbol"].astype(str))
    wide = raw.pivot(index="date", columns="symbol").astype(float)[:date].iloc[-3:]
    tables = {"closes": wide["close"], "dividends": wide["dividend"], "splits": wide["split"]}
    closes = wide["close"]
    result = buy_and_hold(
        Dataset(wide["adj_close"], actions=actions(row), **tables), parent, 100 * closes[parent].iloc[0]
    )

    lots = result.table("lots").set_index("asset")
    assert lots["shares"].to_dict() == pytest.approx({parent: 100, child: 100 * ratio})
    assert lots["basis"].sum() == pytest.approx(100 * closes[parent].iloc[0])
    assert (lots["basis"] / lots["value"]).std() == pytest.approx(0, abs=1e-12)
    assert result.values.iloc[-1].item() == pytest.approx(100 * (closes[parent] + ratio * closes[child]).iloc[-1])
    vendors_return = wide["adj_close"][parent].pct_change(fill_method=None).iloc[-1]
    assert result.values.pct_change().iloc[-1].item() == pytest.approx(vendors_return, abs=0.01)
    assert not result.warnings()
