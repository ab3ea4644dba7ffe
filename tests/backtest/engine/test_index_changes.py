"""Changes of an index: when they are known, and what they do to a tracking limit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import Dataset, Store, read_files
from strategies import EnhancedIndex, EqualWeight, MinTrackingError, Replicate
from tests.backtest.panels import events_of, random_prices

PRICES = random_prices(bars=120, assets=6).drop(columns="INDEX")
DAYS = PRICES.index
MONDAY = 88
FRIDAY = MONDAY - 1
WEIGHTS = pd.DataFrame([[1, 1, 1, 1, 1, 0], [0, 1, 1, 1, 1, 1]], DAYS[[0, MONDAY]], PRICES.columns) / 5
KEYS = {"window": 60, "lag": 0}


def announced_on(bar):
    return WEIGHTS.assign(announced=[pd.NaT, DAYS[bar]])


def first_target(result, asset):
    return DAYS.get_loc(result.targets.loc[result.targets["asset"] == asset, "date"].min())


@pytest.mark.parametrize(("announced", "bought"), [(70, FRIDAY), (FRIDAY, FRIDAY), (MONDAY, MONDAY), (95, 95)])
def test_a_set_is_aimed_at_from_the_close_before_its_date_and_never_before_it_is_announced(announced, bought):
    assert DAYS[MONDAY].day_name() == "Monday"
    keys = {"benchmark_weights": announced_on(announced), "rebalance": 1, **KEYS}
    result = backtest.run(PRICES, Replicate(), **keys)
    assert first_target(result, "S5") == bought

    stated = WEIGHTS.iloc[1, 1:] * (PRICES.iloc[bought, 1:] / PRICES.iloc[MONDAY, 1:] if bought > MONDAY else 1)
    found = result.targets[result.targets["date"] == DAYS[bought]].set_index("asset")["weight"]
    assert found.to_dict() == pytest.approx((stated / stated.sum()).to_dict())

    for last in (bought - 1, bought):
        short = backtest.run(PRICES.iloc[: last + 1], Replicate(), **keys).targets
        pd.testing.assert_frame_equal(short, result.targets[result.targets["date"] <= DAYS[last]], check_exact=True)


def test_an_early_announcement_leaves_the_benchmark_alone():
    plain = backtest.run(PRICES, Replicate(), benchmark_weights=WEIGHTS, **KEYS)
    early = backtest.run(PRICES, Replicate(), benchmark_weights=announced_on(70), **KEYS)
    assert early.values["benchmark"].equals(plain.values["benchmark"])


@pytest.mark.parametrize("spelled", [["", "2020-04-08"], [None, DAYS[70].date()]])
def test_announcements_may_be_text_or_dates_beside_any_index_of_dates(spelled):
    weights = WEIGHTS.assign(announced=spelled).to_period("D")
    result = backtest.run(PRICES, Replicate(), benchmark_weights=weights, rebalance=1, **KEYS)
    assert first_target(result, "S5") == FRIDAY


def test_a_held_out_fit_after_a_change_of_the_index_sees_only_its_own_bars():
    keys = {"benchmark_weights": WEIGHTS, "window": 60}
    by_size = backtest.frontier(PRICES, MinTrackingError(), **keys).by_size
    assert by_size["held_out"].notna().all()
    assert by_size["held_out"].iloc[-1] < by_size["held_out"].iloc[0]


def test_a_stock_that_is_about_to_join_counts_as_a_member():
    spells = pd.DataFrame({"symbol": PRICES.columns, "start": DAYS[[0] * 5 + [MONDAY]], "end": pd.NaT})
    data = Dataset(PRICES, membership=spells)
    result = backtest.run(data, Replicate(), benchmark_weights=announced_on(70), rebalance=1, members_only=True, **KEYS)
    assert first_target(result, "S5") == FRIDAY


@pytest.mark.parametrize("rule", [Replicate(), MinTrackingError(), MinTrackingError(covariance="sample")])
def test_a_stock_that_joins_the_index_breaches_the_tracking_limit(rule):
    joined = WEIGHTS.assign(S0=0.2)
    result = backtest.run(PRICES, rule, benchmark_weights=joined, rebalance="never", tracking_limit=0.01, **KEYS)
    (breach,) = events_of(result, "breach").itertuples()
    assert breach.date == DAYS[MONDAY]
    assert first_target(result, "S5") == MONDAY


def test_the_breach_is_the_tracking_error_against_that_days_index():
    run = backtest.run(
        PRICES[: MONDAY + 1], Replicate(), benchmark_weights=WEIGHTS, rebalance="never", tracking_limit=0.2, **KEYS
    )
    (loop,) = run._source._loops
    held = loop.ledger.held_on(MONDAY) / loop.ledger.value_on(MONDAY)
    active = held - WEIGHTS.iloc[1].to_numpy()
    expected = np.sqrt(active @ PRICES[:61].pct_change().cov().to_numpy() @ active * 252)
    assert loop.trigger.tracking_errors(held[None], np.array([MONDAY])) == pytest.approx([expected], rel=1e-3)


def test_a_limit_that_equals_the_budget_does_not_turn_on_its_last_digit():
    prices = random_prices(bars=110, assets=6)
    rule = EnhancedIndex(max_tracking_error=0.07)
    runs = [
        backtest.run(prices, rule, benchmark="INDEX", tracking_limit=0.07 + nudge, **KEYS) for nudge in (-1e-10, 1e-10)
    ]
    fitted = runs[0].diagnostics.query("name == 'fitted_tracking_error'")["value"]
    assert fitted.max() == pytest.approx(0.07)
    assert runs[0].values.equals(runs[1].values)
    assert events_of(runs[0], "limit_unmet").empty


@pytest.mark.parametrize("keys", [{"costs": {"impact": 1.0}}, {"max_participation": 0.1}])
def test_impact_or_a_volume_cap_without_volumes_is_a_warning(keys):
    result = backtest.run(PRICES, EqualWeight(), **keys, **KEYS)
    (event,) = events_of(result, "no_volumes").itertuples()
    assert any(event.detail in warning for warning in result.warnings())
    with_volumes = replace(Dataset(PRICES), closes=PRICES, volumes=PRICES * 0 + 1e6)
    assert events_of(backtest.run(with_volumes, EqualWeight(), **keys, **KEYS), "no_volumes").empty


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,weight,announced\n2020-09-30,A,100,\n2020-12-21,A,60,2020-11-16\n2020-12-21,B,40,2020-12-11\n",
        "Announced,Effective,Ticker,Weight\n,2020-09-30,A,1\n12/11/2020,2020-12-21,A,.6\n11/16/2020,2020-12-21,B,.4\n",
        "date,announced,A,B\n2020-09-30,,100,\n2020-12-21,2020-12-11,60,40\n",
        "as of,announced,symbol,weight\n2020-12-21,2020-12-11,A,60\n2020-12-21,2020-12-11,B,40\n",
    ],
)
def test_a_file_says_when_its_weights_were_announced(tmp_path, text):
    (tmp_path / "index.csv").write_text(text)
    data = read_files(tmp_path / "index.csv", kind="index-weights")
    assert data.index_weights["index"].loc["2020-12-21"].to_dict() == pytest.approx({"A": 0.6, "B": 0.4})
    assert data.announced["index"].to_dict() == {pd.Timestamp("2020-12-21"): pd.Timestamp("2020-12-11")}


def test_a_store_keeps_an_announcement_until_another_replaces_it(tmp_path):
    def after(header, row):
        (tmp_path / "index.csv").write_text(f"date,{header}A,B\n2020-12-21,{row}\n")
        store = Store(tmp_path / "store")
        store.import_files(tmp_path / "index.csv", kind="index-weights")
        return [str(day.date()) for days in store.load().announced.values() for day in days]

    assert after("", "60,40") == []
    assert after("announced,", "2020-12-11,60,40") == ["2020-12-11"]
    assert after("", "55,45") == ["2020-12-11"]
    assert after("announced,", "2020-12-14,55,45") == ["2020-12-14"]
