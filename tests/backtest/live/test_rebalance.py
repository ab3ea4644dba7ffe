import json

import numpy as np
import pytest

import backtest
from tests.backtest.live.studies import codes, csv, orders_of

HELD = ("symbol,shares,price", "A,80,100", "B,40,50", "CASH,0,")


@pytest.mark.parametrize(
    ("flags", "orders"),
    [
        ([], [("A", -20), ("B", 40)]),
        (["--deposit", 5000], [("B", 80), ("A", 10)]),
        (["--deposit", -5000], [("A", -50)]),
        (["--deposit", 1000, "--buy-only"], [("B", 20)]),
        (["--buy-only"], []),
        (["--band", 0.19], [("A", -20), ("B", 40)]),
        (["--band", 0.2], []),
        (["--band", 0.3, "--deposit", 500], [("B", 10)]),
        (["--band", 0.5, "--deposit", -1050], [("A", -11)]),
    ],
)
def test_sixty_forty_by_hand(here, command, flags, orders):
    status, printed, _ = command("rebalance", csv("held.csv", *HELD), "--weights", "A=0.6,B=40%", "--json", *flags)
    assert (status, [(each["asset"], each["shares"]) for each in json.loads(printed)["orders"]]) == (0, orders)
    assert [file.name for file in here.iterdir()] == ["held.csv"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["A=0.6,C=0.4"], "--price C="),
        (["A=60,B=40"], "add up to 100"),
        (["A=1.2,B=-0.2"], "not negative"),
        (["A=0.5,A=0.5"], "twice"),
        (["A"], "NAME=NUMBER"),
        (["A=1", "--deposit", -20_000], "leaves nothing"),
        (["A=1", "--deposit", -5, "--buy-only"], "cannot raise"),
        (["A=1", "--keep", "Z"], "not held"),
    ],
)
def test_bad_input_is_named(here, command, flags, message):
    status, printed, errors = command("rebalance", csv("held.csv", *HELD), "--weights", *flags)
    assert (status, printed, message in errors) == (2, "", True)


def test_a_holding_without_a_weight_is_sold_unless_it_is_kept(here):
    file, keys = csv("held.csv", *HELD), {"weights": {"A": 0.5, "C": 0.5}, "prices": {"C": 16_000}, "lot_size": 0.0001}
    assert orders_of(backtest.rebalance(file, **keys)) == [("A", -30), ("B", -40), ("C", 0.3125)]
    assert orders_of(backtest.rebalance(file, keep=["B"], **keys)) == [("A", -40), ("C", 0.25)]


def test_a_brokers_export_brings_its_prices(shared):
    signal = backtest.rebalance(shared / "cases/fidelity_positions.csv", {"AAA": 0.5, "BBB": 0.5})
    assert orders_of(signal) == [("AAA", -5), ("BBB", 25)]


@pytest.mark.parametrize("seed", range(6))
def test_buying_only_comes_as_near_as_buying_one_step_at_a_time(seed):
    rng, names = np.random.default_rng(seed), list("ABCDE")
    weights, held, cash = rng.dirichlet(np.ones(5)), rng.uniform(0, 3000, 5), rng.uniform(100, 6000)
    holdings = dict(zip(names, held, strict=True)) | {"CASH": cash}
    goal, prices = dict(zip(names, weights, strict=True)), dict.fromkeys(names, 1)
    signal = backtest.rebalance(holdings, goal, buy_only=True, prices=prices)
    slow = held.copy()
    for _ in range(int(cash)):
        slow[np.argmin(slow / weights)] += 1
    bought = signal.orders.set_index("asset")["shares"].reindex(names, fill_value=0).to_numpy()
    assert bought.min() >= 0 <= signal.estimates["cash_after"]
    assert held + bought == pytest.approx(slow, abs=3)


@pytest.mark.parametrize("seed", range(8))
def test_a_withdrawal_inside_the_band_sells_what_is_furthest_over_its_weight(seed):
    rng, names = np.random.default_rng(seed), list("ABCDE")
    weights, held = np.append(rng.dirichlet(np.ones(4)), 0), rng.integers(1000, 3000, 5).astype(float)
    amount, goal = int(rng.integers(100, 4000)), dict(zip(names, weights, strict=True))
    holdings, prices = dict(zip(names, held, strict=True)) | {"CASH": 0}, dict.fromkeys(names, 1)
    signal = backtest.rebalance(holdings, goal, deposit=-amount, band=0.99, prices=prices)
    slow = held.copy()
    for _ in range(amount):
        slow[np.argmax(slow / np.maximum(weights, 1e-12))] -= 1
    sold = signal.orders.set_index("asset")["shares"].reindex(names, fill_value=0).to_numpy()
    assert sold.max() <= 0 <= signal.estimates["cash_after"] + 1e-9
    assert held + sold == pytest.approx(slow, abs=3)


def test_a_price_for_nothing_is_noted(here):
    signal = backtest.rebalance(csv("held.csv", *HELD), {"A": 0.6, "B": 0.4}, prices={"a": 9})
    assert codes(signal) == ["price_unused"]


def test_cash_is_a_weight_too():
    funds = [f"F{number}" for number in range(10)]
    held = dict.fromkeys(funds, 625) | {"CASH": 3750}
    signal = backtest.rebalance(held, dict.fromkeys(funds, 0.1), prices=dict.fromkeys(funds, 1), band=0.05)
    assert (signal.due, signal.orders["shares"].tolist()) == (True, [375] * 10)
