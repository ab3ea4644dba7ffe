"""The lot ledger and the year's netting, against worked cases and a ledger of single shares."""

import datetime as dt
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from backtest.ledger.tax.lots import LotLedger, Trade, link
from backtest.ledger.tax.netting import TaxYears, net
from backtest.settings import Tax

WORKED = json.loads(Path(__file__).with_name("tax_lots.json").read_text())


def ordinal(text):
    return dt.date.fromisoformat(text).toordinal()


@pytest.mark.parametrize("case", WORKED["cases"], ids=lambda case: case["name"])
def test_worked_cases(case):
    ledger = LotLedger()
    for date, shares, money in case["trades"]:
        ledger.trade(ordinal(date), [Trade(0, shares, money)])
    found = [(s.day, s.lot.acquired, s.lot.shares, s.gain, s.disallowed, s.is_long) for s in ledger.sales]
    assert found == [
        pytest.approx(
            (ordinal(s["date"]), ordinal(s["acquired"]), s["shares"], s["gain"], s["disallowed"], s["term"] == "long"),
            rel=1e-12,
        )
        for s in case["sales"]
    ]
    assert [(lot.acquired, lot.held_since, lot.shares, lot.basis) for lot in ledger.open[0]] == [
        pytest.approx((ordinal(lot["acquired"]), ordinal(lot["held_since"]), lot["shares"], lot["basis"]), rel=1e-12)
        for lot in case["lots"]
    ]


@pytest.mark.parametrize("year", WORKED["years"])
def test_worked_years(year):
    assert net(year["short"], year["long"])[2:] == (year["deducted"], year["carried_short"], year["carried_long"])


def test_a_split_inside_the_thirty_days_is_matched_share_for_share():
    ledger = LotLedger()
    ledger.trade(ordinal("2021-01-04"), [Trade(0, 100, 5000)])
    ledger.trade(ordinal("2021-06-01"), [Trade(0, -100, 4000)])
    ledger.split(0, 4)
    ledger.trade(ordinal("2021-06-20"), [Trade(0, 100, 1000)])
    assert (ledger.sales[0].disallowed, ledger.open[0][0].basis) == (250, 1250)


def single_shares(days):
    """First in, first out, a share at a time. Assets 0 and 1 are identical."""
    held, sold = [], []
    for day, trades in days:
        today = []
        for asset, shares, money in trades:
            for share in [each for each in held if each.asset == asset][: max(-shares, 0)]:
                held.remove(share)
                today.append(SimpleNamespace(day=day, share=share, gain=money / -shares - share.basis, washed=False))
            for _ in range(shares):
                held.append(
                    SimpleNamespace(id=object(), asset=asset, day=day, since=day, basis=money / shares, used=False)
                )
        sold += sorted(today, key=lambda sale: sale.share.day)
        for sale in (sale for sale in sold if sale.gain < -1e-6 and not sale.washed):
            for share in sorted(held, key=lambda share: (share.day, share.asset)):
                alike = share.asset // 2 == sale.share.asset // 2
                own = (share.asset, share.day) == (sale.share.asset, sale.share.day)
                if alike and not own and not share.used and abs(share.day - sale.day) <= 30:
                    share.basis, share.since = share.basis - sale.gain, share.since - (sale.day - sale.share.since)
                    share.used = sale.washed = True
                    break
    return held, sold


@pytest.mark.parametrize("seed", range(25))
def test_it_agrees_with_a_ledger_of_single_shares_and_loses_no_profit(seed):
    rng, day, days = np.random.default_rng(seed), ordinal("2020-01-01"), []
    position, prices, cash, ledger = np.zeros(3, int), np.full(3, 100.0), 0.0, LotLedger([(0, 1)])
    for _ in range(40):
        day, prices = day + int(rng.choice([1, 5, 15, 30, 31, 150])), prices * rng.lognormal(0, 0.1, 3)
        shares = np.maximum(rng.integers(-8, 8, 3) * (rng.random(3) < 0.6), -position)
        trades = [Trade(at, int(shares[at]), abs(shares[at]) * prices[at]) for at in np.flatnonzero(shares).tolist()]
        position, cash = position + shares, cash - shares @ prices
        days.append((day, trades))
        ledger.trade(day, trades)
        lots = [lot for each in ledger.open.values() for lot in each]
        unrealised = sum(lot.shares * prices[lot.asset] - lot.basis for lot in lots)
        assert sum(ledger.allowed.values()) + unrealised == pytest.approx(cash + position @ prices, abs=1e-7)
    held, sold = single_shares(days)
    assert sum(sale.disallowed for sale in ledger.sales) == pytest.approx(-sum(s.gain for s in sold if s.washed))
    assert sum(lot.basis for lot in lots) == pytest.approx(sum(share.basis for share in held))
    assert sum(lot.shares * lot.held_since for lot in lots) == pytest.approx(sum(s.since for s in held), rel=1e-12)


def years(outside):
    return TaxYears(Tax(short_term=0.4, long_term=0.2, outside_gains=outside), 2020)


def test_the_account_is_charged_the_difference_that_it_makes():
    allowed = {(2020, False): -10_000, (2021, True): 1000}
    assert years(0).charged(allowed, 2022) == pytest.approx([-1200, -1200, -1200])
    assert years(8000).charged(allowed, 2022) == pytest.approx([-1600 - 800, 200, 0])
    assert years({"short": 50_000}).charged(allowed, 2021) == pytest.approx([-4000, 200])
    assert years("unlimited").charged(allowed, 2021) == pytest.approx([-4000, 200])


def test_the_next_dollars_rate_follows_the_years_netting():
    assert years("unlimited").marginal({}, 2020, 100) == pytest.approx((0.4, 0.2, 0.4, 0.2))
    assert years(0).marginal({}, 2020, 100) == pytest.approx((0.4, 0.2, 0.4, 0.4))
    assert years(0).marginal({(2020, False): -9000}, 2020, 100) == pytest.approx([0.1] * 4)


JUNE = ordinal("2020-06-01")


def couple(spouse_is_sheltered=False):
    """Ann holds 100 shares that cost 10,000 in January, and her ledger is linked to another."""
    ann, other = LotLedger(), LotLedger()
    other.sheltered = spouse_is_sheltered
    link([ann, other])
    ann.trade(ordinal("2020-01-02"), [Trade(0, 100, 10_000)])
    return ann, other


@pytest.mark.parametrize(("days_later", "disallowed"), [(-31, 0), (-30, 1200), (0, 1200), (30, 1200), (31, 0)])
@pytest.mark.parametrize("sheltered", [False, True])
def test_a_purchase_in_a_linked_account_washes_a_loss(days_later, disallowed, sheltered):
    ann, other = couple(sheltered)
    trades = [(JUNE, ann, Trade(0, -100, 7000)), (JUNE + days_later, other, Trade(0, 40, 2800))]
    for day, ledger, trade in sorted(trades, key=lambda each: each[0]):
        ledger.trade(day, [trade])
    assert ann.allowed[2020, False] == pytest.approx(disallowed - 3000)
    (lot,) = other.open[0]
    moves_over = disallowed and not sheltered
    assert lot.basis == pytest.approx(2800 + disallowed if moves_over else 2800)
    assert lot.acquired - lot.held_since == (151 if moves_over else 0)


def test_a_linked_purchase_on_the_date_of_ones_own_lot_is_not_taken_for_it():
    ann, ira = couple(spouse_is_sheltered=True)
    ira.trade(ordinal("2020-01-02"), [Trade(0, 100, 10_000)])
    (sale,) = ann.trade(ordinal("2020-01-20"), [Trade(0, -100, 7000)])
    assert sale.disallowed == pytest.approx(3000)


def test_a_purchase_elsewhere_follows_a_later_split():
    ann = LotLedger()
    ann.trade(ordinal("2020-01-02"), [Trade(0, 10, 10_000)])
    ann.note_purchase_elsewhere(0, JUNE - 10, 10)
    ann.split(0, 10)
    assert ann.trade(JUNE, [Trade(0, -100, 7000)])[0].disallowed == pytest.approx(3000)


def test_a_sheltered_loss_blocks_nothing():
    ann, ira = couple(spouse_is_sheltered=True)
    ira.trade(JUNE - 90, [Trade(1, 10, 1000)])
    ira.trade(JUNE, [Trade(1, -10, 500)])
    assert ann.copy().blocked_until(JUNE + 1) == {}
    ann.trade(JUNE + 1, [Trade(1, 10, 500)])
    assert ann.open[1][0].basis == 500


def test_a_trial_sees_the_linked_accounts_and_changes_none():
    ann, bob = couple()
    bob.trade(JUNE - 90, [Trade(1, 10, 1000)])
    bob.trade(JUNE - 5, [Trade(0, 40, 2800), Trade(1, -10, 500)])
    trial = ann.copy()
    assert trial.blocked_until(JUNE) == {1: JUNE + 25}
    assert trial.trade(JUNE, [Trade(0, -100, 7000), Trade(1, 10, 500)])[0].disallowed == pytest.approx(1200)
    assert (bob.open[0][0].basis, bob.sales[0].disallowed, ann.sold_elsewhere) == (2800, 0, {})


@pytest.mark.parametrize("seed", range(20))
def test_taxable_accounts_that_sell_out_have_realised_all_that_they_gained(seed):
    rng = np.random.default_rng(seed)
    ledgers = [LotLedger() for _ in range(3)]
    link(ledgers)
    shares, cash, price, day = np.zeros(3), 0.0, 100.0, JUNE
    for _ in range(60):
        day += int(rng.integers(1, 15))
        price *= rng.lognormal(0, 0.05)
        who = rng.integers(3)
        count = max(float(rng.integers(-20, 21)), -shares[who])
        ledgers[who].trade(day, [Trade(0, count, abs(count) * price)])
        shares[who] += count
        cash -= count * price
    for ledger, held in zip(ledgers, shares, strict=True):
        ledger.trade(day + 99, [Trade(0, -held, held * price)])
    assert any(sale.disallowed for ledger in ledgers for sale in ledger.sales)
    assert sum(sum(ledger.allowed.values()) for ledger in ledgers) == pytest.approx(cash + shares.sum() * price)


@pytest.mark.parametrize("brought", [50_000, -50_000, {"long": 50_000}])
def test_a_loss_carried_forward_counts_once(brought):
    years = TaxYears(Tax(short_term=0.4, long_term=0.2, carry_forward=brought), 2020)
    gains = {(year, True): 40_000 for year in (2020, 2021, 2022)}
    # 2020 leaves 7,000 after the offset to income. Without the account 3,000 would come off income in every year.
    assert years.charged(gains, 2022) == pytest.approx([0, 33_000 * 0.2 + 1200, 40_000 * 0.2 + 1200])


@pytest.mark.parametrize(
    ("outside", "saved"),
    [
        ({2020: 20_000}, [2000, 1200]),
        ({"2021": {"short": 20_000}}, [1200, 4000 + 7000 * 0.4]),
        ({"*": 20_000, "2020": 0}, [1200, 17_000 * 0.2]),
    ],
)
def test_outside_gains_of_one_year_count_in_that_year(outside, saved):
    years = TaxYears(Tax(short_term=0.4, long_term=0.2, outside_gains=outside), 2020)
    charged = years.charged({(2020, True): -10_000, (2021, True): -10_000}, 2021)
    assert [-tax for tax in charged] == pytest.approx(saved)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outside_gains": {"short": 1, "2020": 2}}, "'short' is no year"),
        ({"outside_gains": {"2020": {"shrot": 2}}}, "money by term"),
        ({"outside_gains": {"2020": "unlimited"}}, "money by term"),
        ({"carry_forward": {"2020": 5}}, "carry_forward: give money"),
    ],
)
def test_misshapen_gains_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        Tax(short_term=0.4, long_term=0.2, **keys)
