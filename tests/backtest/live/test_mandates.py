"""One client's own mandate: its strategy's keys, what it keeps, what it holds outside the study, and its tax guard."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Dataset, Holdings
from tests.backtest.live.studies import codes, csv, flat, orders_of, write_study
from tests.backtest.panels import TAX, table

DUE = "2020-03-02"
LOTS = "account,symbol,shares,acquired,cost"
TECH = [f"T{number}" for number in range(10)]
OIL = [f"O{number}" for number in range(10)]
LAST = "2020-12-01"


@pytest.fixture
def sectors(here, feed):
    """Twenty stocks in two sectors at equal index weights, with a fund of the index and one of a sector, all at 100."""
    rng = np.random.default_rng(0)
    market, tech, oil = rng.normal(0, 0.008, (3, 240, 1))
    returns = market + np.hstack([tech.repeat(10, 1), oil.repeat(10, 1)]) + rng.normal(0, 0.008, (240, 20))
    series = dict(zip(TECH + OIL, returns.T, strict=True))
    series |= {"INDEX": returns.mean(axis=1), "FUND": returns.mean(axis=1), "TECH": returns[:, :10].mean(axis=1)}
    prices = table(**{name: np.cumprod(1 + each) for name, each in series.items()})
    prices = 100 * prices / prices.loc[LAST]
    weights = pd.DataFrame(0.05, pd.to_datetime([LAST]), TECH + OIL)
    feed.dataset = Dataset(prices, index_weights={"index": weights})

    def study(strategy, with_weights=True, assets=TECH + OIL, **sections):
        data = {"assets": assets, "benchmark_weights": "index" if with_weights else None}
        return write_study(here, strategy, data=data, schedule={"window": 200}, **sections)

    return study


def bought(signal, names):
    return signal.orders.set_index("asset")["value"].reindex(names).sum()


def for_ann(**keys):
    return {"accounts": {"ann": keys}}


def two_clients():
    """Each has 500,000 in one stock that cost 10,000, and 100,000 in cash."""
    rows = [f"{name},{row}" for name in ("ann", "bob") for row in ("T0,5000,2010-01-04,10000", "CASH,100000,,")]
    return csv("clients.csv", LOTS, *rows)


def test_a_large_tax_is_a_warning_and_one_clients_budget_binds_no_other(sectors):
    study = sectors({"use": "tax_aware"}, tax=TAX, live=for_ann(strategy={"max_gains": 20_000}))
    ann, bob = backtest.signal(study, LAST, two_clients()).accounts.values()
    assert 15_000 < ann.estimates["gain"] <= 20_000
    assert "large_tax" not in codes(ann)
    assert bob.estimates["tax"] > 60_000
    assert (bob.status, "large_tax" in codes(bob, "warning")) == ("ready", True)
    assert orders_of(bob) == orders_of(backtest.signal(study, LAST, two_clients(), account="bob"))


@pytest.mark.parametrize(
    ("live", "statuses"),
    [({"review_tax": 0.05}, ["held", "held"]), (for_ann(review_tax=0.01), ["held", "ready"]), ({}, ["ready", "ready"])],
)
def test_review_tax_holds_the_orders(sectors, live, statuses):
    made = backtest.signal(sectors({"use": "replicate"}, tax=TAX, live=live), LAST, two_clients())
    assert [each.status for each in made.accounts.values()] == statuses
    # 4,700 shares are sold, each at a long-term gain of 98.
    assert made.accounts["ann"].estimates["tax"] == pytest.approx(4700 * 98 * 0.2)


@pytest.mark.parametrize("rounding", ["nearest", "risk"])
@pytest.mark.parametrize(
    "strategy",
    [
        {"use": "tax_aware"},
        {"use": "min_tracking_error"},
        {"use": "min_tracking_error", "max_weight": 0.2, "max_assets": 8},
        {"use": "replicate"},
        {"use": "fixed_weights", "weights": {"T1": 0.5, "O1": 0.5}},
    ],
    ids=lambda strategy: strategy["use"],
)
def test_a_kept_holding_is_never_sold_and_counts_in_the_value(sectors, strategy, rounding):
    sections = {"tax": TAX, "costs": {"bps": 20}, "account": {"rounding": rounding}}
    made = backtest.signal(sectors(strategy, live=for_ann(keep=["T0"]), **sections), LAST, two_clients(), account="ann")
    assert "T0" not in dict(orders_of(made))
    assert made.estimates["value"] == pytest.approx(600_000)
    assert 0 <= made.estimates["cash_after"] < 1000
    assert made.targets["T0"] == pytest.approx(5 / 6)
    assert not {"fallback", "off_target", "large_tax"} & set(codes(made))
    if strategy["use"] in ("tax_aware", "min_tracking_error"):
        assert bought(made, OIL) > 90_000


def test_a_kept_holding_may_be_added_to(here, feed):
    feed.dataset = flat(A=10, B=10)
    study = write_study(here, {"use": "fixed_weights", "weights": {"A": 0.6, "B": 0.4}}, live=for_ann(keep=["A"]))
    assert orders_of(backtest.signal(study, DUE, {"ann": {"A": 20, "CASH": 800}})) == [("A", 40), ("B", 40)]


def test_limits_that_a_kept_holding_breaks_give_way_with_a_warning(sectors, feed):
    groups = pd.Series({name: name[0] for name in TECH + OIL})
    feed.dataset = Dataset(feed.dataset.prices, index_weights=feed.dataset.index_weights, groups=groups)
    study = sectors({"use": "replicate", "group_bounds": {"*": [0, 0.6]}}, live=for_ann(keep=["T0"]))
    made = backtest.signal(study, LAST, two_clients(), account="ann")
    assert "fallback" in codes(made)
    assert made.orders["shares"].min() > 0
    assert made.estimates["cash_after"] < 1000


def test_an_account_is_measured_with_its_withdrawal_still_in_it(sectors):
    strategy = {"use": "replicate", "max_weight": 0.06}
    study = sectors(strategy, tax=TAX, live={"review_turnover": 0.5, "review_tax": 0.2})
    lots = csv("lots.csv", LOTS, *(f"ann,{name},100,2010-01-04,5000" for name in TECH + OIL), "ann,CASH,0,,")
    made = backtest.signal(study, LAST, lots, deposit=-180_000)
    assert made.status == "ready"
    assert made.estimates["turnover"] == pytest.approx(0.45)
    assert made.estimates["tracking_error_before"] == pytest.approx(0, abs=1e-6)
    assert made.positions["weight"].tolist() == pytest.approx([0.05] * 20)
    assert not made.limits["broken_now"].any()


def test_a_withdrawal_counts_against_max_turnover_as_it_did_in_the_decision(sectors):
    study = sectors({"use": "min_tracking_error", "max_turnover": 0.01})
    holdings = {**dict.fromkeys(TECH, 10_000), **dict.fromkeys(OIL, 5000), "CASH": 0}
    made = backtest.signal(study, LAST, holdings, deposit=-4_000_000)
    limit = made.limits.set_index("limit").loc["max_turnover"]
    assert (limit["now"], limit["after"]) == pytest.approx((0, 0.01), abs=1e-3)


def test_a_leaver_is_told_how_to_sell_everything(sectors):
    holdings = {"ann": {"T0": 10.5, "O0": 20, "CASH": 50}}
    study = sectors({"use": "replicate"})
    with pytest.raises(StudyError, match="--sell-all"):
        backtest.signal(study, LAST, holdings, deposit=-3100)
    made = backtest.signal(study, LAST, holdings, sell_all=True)
    assert (dict(orders_of(made)), made.status, codes(made)) == ({"T0": -10.5, "O0": -20}, "ready", [])


def test_selling_everything_names_what_stays(sectors):
    study = sectors({"use": "replicate"}, live=for_ann(keep=["T0"], exclude=["O1"]))
    made = backtest.signal(study, LAST, {"ann": {"T0": 10, "O0": 20, "BOND": 5, "CASH": 50}}, sell_all=True)
    assert dict(orders_of(made)) == {"O0": -20}
    (warning,) = (each.message for each in made.findings if each.code == "left_unsold")
    assert "BOND" in warning and "T0" in warning


@pytest.mark.parametrize("holdings", [None, {"ann": {"T0": 1, "CASH": 0}, "bob": {"T0": 1, "CASH": 0}}])
def test_selling_everything_needs_just_one_real_account(sectors, holdings):
    with pytest.raises(StudyError, match="--sell-all"):
        backtest.signal(sectors({"use": "replicate"}), LAST, holdings, sell_all=True)


def test_a_withdrawal_is_not_raised_from_a_kept_holding(sectors):
    study = sectors({"use": "replicate"}, live=for_ann(keep=["T0"], deposit=-150_000))
    made = backtest.signal(study, LAST, {"ann": {"T0": 5000, "O0": 1000, "CASH": 0}})
    assert list(zip(made.proposed["asset"], made.proposed["shares"], strict=True)) == [("O0", -1000)]
    assert (made.status, codes(made, "hold")) == ("held", ["withdrawal_not_raised"])


@pytest.mark.parametrize("with_weights", [True, False])
@pytest.mark.parametrize("use", ["min_tracking_error", "tax_aware", "replicate"])
def test_the_rest_is_built_around_a_fund_outside_the_study(sectors, use, with_weights):
    if use == "replicate" and not with_weights:
        use = "enhanced_index"
    study = sectors(
        {"use": use} | ({"max_tracking_error": 0.01} if use == "enhanced_index" else {}), with_weights, tax=TAX
    )
    alone, whole, sector = (
        backtest.signal(study, LAST, {"CASH": 700_000} | fund) for fund in ({}, {"FUND": 3000}, {"TECH": 3000})
    )
    assert bought(whole, TECH) == pytest.approx(bought(alone, TECH), rel=0.01)
    # The account should have 500,000 in each sector, and the fund has 300,000 of that.
    assert bought(sector, TECH) == pytest.approx(200_000, abs=25_000)
    assert (sector.estimates["value"], sector.outside) == (pytest.approx(1e6), {"TECH": 3000})
    assert sector.status == "ready"
    assert not {"unpriced_holding", "excluded"} & set(codes(sector, ("warning", "note")))


def test_the_tracking_error_is_that_of_the_whole_account(sectors, feed):
    made = backtest.signal(sectors({"use": "equal_weight"}), LAST, {"CASH": 700_000, "TECH": 3000})
    returns = feed.dataset.prices.pct_change()[:LAST][-200:]
    held = pd.concat([made.orders.set_index("asset")["value"], pd.Series({"TECH": 300_000})]) / 1e6
    whole = (returns[held.index] @ held - returns["INDEX"]).std() * np.sqrt(252)
    assert made.estimates["tracking_error_after"] == pytest.approx(whole, rel=0.02)


@pytest.mark.parametrize("use", ["replicate", "tax_aware"])
def test_a_kept_fund_among_the_assets_but_not_in_the_index_is_built_around_too(sectors, use):
    study = sectors({"use": use}, assets=[*TECH, *OIL, "TECH"], tax=TAX, live=for_ann(keep=["TECH"]))
    made = backtest.signal(study, LAST, {"ann": {"CASH": 700_000, "TECH": 3000}})
    assert "TECH" not in dict(orders_of(made))
    assert bought(made, TECH) == pytest.approx(200_000, abs=25_000)
    assert made.estimates["value"] == pytest.approx(1e6)


def test_a_holding_with_no_prices_is_a_warning_with_its_share_of_the_account(sectors):
    held = Holdings(pd.Series({"T0": 100.0, "MUNI": 500.0}), 20_000.0, prices=pd.Series({"MUNI": 20.0}))
    made = backtest.signal(sectors({"use": "replicate"}), LAST, held)
    (warning,) = (each for each in made.findings if each.code == "unpriced_holding")
    assert (warning.is_warning, "25.0%" in warning) == (True, True)
    assert made.estimates["value"] == pytest.approx(30_000)


def test_an_account_may_switch_its_rule_and_keeps_the_limits_that_both_have(sectors):
    strategy = {"use": "tax_aware", "risk_aversion": 50, "exclude": ["T1"]}
    live = {"accounts": {"ann": {"strategy": {"use": "replicate"}}, "bob": {"strategy": {"max_tracking_error": 0.3}}}}
    ann, bob = backtest.signal(sectors(strategy, tax=TAX, live=live), LAST, two_clients()).accounts.values()
    assert ann.targets.to_dict() == pytest.approx({name: 1 / 19 for name in TECH + OIL if name != "T1"})
    assert (bob.status, "doubtful_key" in codes(bob)) == ("ready", True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strategy": {"max_wieght": 0.1}}, r"\[live.accounts.ann\] .*did you mean 'max_weight'"),
        ({"strategy": {"max_weight": 0.01}}, r"\[live.accounts.ann\] max_weight 0.01 over 20 assets"),
        ({"strategy": {"use": "tax_aware"}}, r"\[live.accounts.ann\] tax_aware needs the rates"),
        ({"keep": ["TO"]}, "keep: 'TO' is not held, and has no prices"),
        ({"keep": ["T0"], "exclude": ["T0"]}, "in both `keep` and `exclude`"),
    ],
)
def test_a_wrong_key_is_refused_as_the_studys_would_be(sectors, keys, message):
    with pytest.raises(StudyError, match=message):
        backtest.signal(sectors({"use": "replicate"}, live=for_ann(**keys)), LAST, two_clients(), account="ann")


def test_a_small_account_is_told_of_rounding_by_risk_which_invests_its_cash(sectors):
    nearest = backtest.signal(sectors({"use": "replicate"}), LAST, {"CASH": 900})
    (warning,) = (each for each in nearest.findings if each.code == "off_target")
    assert "`rounding" in warning
    by_risk = backtest.signal(sectors({"use": "replicate"}, account={"rounding": "risk"}), LAST, {"CASH": 900})
    assert (nearest.estimates["cash_after"], by_risk.estimates["cash_after"]) == pytest.approx((900, 0), abs=1e-6)
    assert bought(by_risk, TECH) in (pytest.approx(400), pytest.approx(500))
    assert "off_target" not in codes(by_risk)


@pytest.mark.parametrize("use", ["replicate", "tax_aware"])
def test_a_signal_rounds_by_risk_as_the_backtest_does(sectors, use):
    account = {"rounding": "risk", "whole_shares": True, "cash": 2950}
    study = sectors({"use": use}, account=account, tax=TAX)
    study.write_text(study.read_text().replace("window = 200", "window = 200\nlag = 0"))
    trades = backtest.run(study).trades
    assert dict(orders_of(backtest.signal(study, LAST, {"CASH": 2950}))) == dict(trades[["asset", "shares"]].to_numpy())
