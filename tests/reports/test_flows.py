"""The time-weighted and the money-weighted return of an account with flows, against figures worked by hand."""

import numpy as np
import pandas as pd
import pytest

import reports
from reports import Record, ReportError
from reports.core import between, growth_factor, growth_factors, paths_of


def account(values, **columns):
    dates = pd.bdate_range("2024-01-01", periods=len(values))
    ledger = pd.DataFrame({"strategy": "fund", "date": dates, **columns})
    return Record(pd.Series(values, dates, name="fund", dtype=float), ledger=ledger)


def returns(record):
    return paths_of(record).strategies[0].returns


def test_slippage_falls_on_all_the_money_that_was_there_to_trade():
    record = account([1000, 50_500], carried=[np.nan, 1000], inflow=[0, 50_000])
    assert returns(record) == pytest.approx([-500 / 51_000])


def test_a_days_flows_are_not_netted():
    record = account([1000, 1089], carried=[np.nan, 1100], inflow=[0, 9900], outflow=[0, 9900])
    assert returns(record) == pytest.approx([1.1 * 0.999 - 1])


def test_the_opening_days_costs_fall_in_the_first_return():
    record = account([999, 999, 1498.5], carried=[0, 999, 999], inflow=[1000, 0, 500])
    assert returns(record) == pytest.approx([-0.001, -0.5 / 1499])
    assert paths_of(record).strategies[0].opening_value == 1000
    assert returns(between(record, record.values.index[1].date(), None)) == pytest.approx([-0.5 / 1499])


def test_an_account_that_is_emptied_and_refilled_keeps_its_record():
    record = account([100, 110, 0, 0, 500, 550], flow=[0, 0, -110, 0, 500, 0], commission=0.0)
    row = reports.summary(record).loc["fund"]
    assert row[["total_return", "max_drawdown", "costs"]].tolist() == pytest.approx([0.21, 0, 0])
    assert "was empty on 2 dates" in reports.render(record)


@pytest.mark.parametrize(("left", "late"), [(0, 50), (0, -25), (10, 50), (10, -25)])
def test_what_comes_after_nearly_everything_left_is_measured_on_the_value_before(left, late):
    values = [100_000, left, left + late, left + late]
    record = account(values, flow=[0, left - 100_000, 0, 0], settled=[0, 0, late, 0])
    assert returns(record) == pytest.approx([0, late / 100_000, 0])


def test_a_remnant_that_stays_invested_earns_its_own_return():
    assert returns(account([100_000, 100, 110], flow=[0, -99_900, 0])) == pytest.approx([0, 0.1])


@pytest.mark.parametrize("values", [[100, 50, 0, 60], [100, 0, -40, 60]])
def test_a_zero_or_a_debt_that_no_withdrawal_explains_is_refused(values):
    with pytest.raises(ReportError):
        account(values, flow=[0, values[1] - 100, 0, 0])


def test_flows_at_the_close_leave_the_return_of_a_unit():
    random = np.random.default_rng(0)
    price = np.cumprod(random.lognormal(0, 0.02, 200))
    units = random.choice([0.0, 1, 50, 1000], 200)
    held = np.append(0, units[:-1])
    both_ways = random.choice([0, 300], 200)
    inflow = np.maximum(units - held, 0) * price + both_ways
    outflow = np.maximum(held - units, 0) * price + both_ways
    expected = np.where(held > 0, price / np.roll(price, 1), 1)
    assert growth_factors(units * price, held * price, inflow, outflow) == pytest.approx(expected, rel=1e-12)


def test_a_loss_of_everything_is_no_worse_than_that():
    assert growth_factor(100, -5, -5, 0, 0) == 0
