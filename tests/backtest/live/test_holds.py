"""Each hold at the edge of its rule in docs/holds.md, on a hand-made draft that has nothing else wrong with it."""

import datetime as dt
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace as Stub

import numpy as np
import pandas as pd
import pytest

from backtest.live.accounts.bookkeeper import Difference
from backtest.live.accounts.reconcile import Reconciliation, Source
from backtest.live.accounts.transactions import FarOffFill
from backtest.live.journal.entries import AccountHistory, Release, StatedHoldings, TradeList, Transaction
from backtest.live.signals import holds
from backtest.live.signals.holds import Case, find_holds
from backtest.live.signals.undeclared import Stopped
from backtest.market.actions import Action, ActionKind
from backtest.settings.live import Live, LiveAccount
from data_store.core import EntryKind, Finding
from strategies import FixedWeights

TODAY = dt.date(2020, 6, 30)
ASSETS = pd.Index(["A", "B", "BRK.B", "DEAD"])
ORDERS = [{"asset": "A", "shares": -5}, {"asset": "B", "shares": 10}]
BORROWS = FixedWeights(weights={"A": 1.5})
SHORTS = FixedWeights(weights={"A": 1.0, "B": -0.2})


def ago(days):
    return TODAY - dt.timedelta(days=days)


class Desk:
    """Ann's 10 A and 100 of cash, and orders that sell 500 of A and buy 400 of B. Bars are numbered by days ago."""

    def __init__(self, monkeypatch):
        self.stopped = []
        self.bought_again = []
        self.jump = None
        monkeypatch.setattr(holds, "stopped_holdings", lambda account: self.stopped)
        monkeypatch.setattr(holds, "bought_again", lambda draft, account: self.bought_again)
        monkeypatch.setattr(holds, "price_jumps", self._price_jumps)

        book = Stub(shares={"A": 10.0}, cash=100.0)
        strategy = FixedWeights(weights={"A": 0.5, "B": 0.5})
        self.facts = Reconciliation(Source.JOURNAL, book)
        self.aliases = {}
        self.account = Stub(
            name="ann",
            settings=LiveAccount(),
            reconciliation=self.facts,
            source=Source.JOURNAL,
            book=book,
            shares=np.array([10.0, 0, 0, 0]),
            outside={},
            kept=set(),
            left_alone=Stub(values={}),
            strategy=strategy,
            plan=Stub(settings=Stub(data=Stub(aliases=self.aliases))),
        )
        self.view = Stub(
            live=Live(),
            date=TODAY,
            day_of=ago,
            ended=[],
            unpriced=lambda symbols: [],
            study=Stub(path=Path("study.toml")),
            market=Stub(panel=Stub(assets=ASSETS, prices=np.array([[9.0, 9, 9, 9], [100, 0.4, 300, 0]]))),
        )
        position = Stub(held=np.array([1_000.0, 0, 0, 0]))
        self.blotter = Stub(bar=0, turnover=0.25, trades=np.array([-500.0, 400, 0, 0]), position=position, withdrawal=0)
        self.draft = Stub(
            view=self.view,
            real=self.account,
            model=Stub(calendar_bars=[], strategy=strategy),
            blotter=self.blotter,
            has_orders=True,
            orders=pd.DataFrame(ORDERS).assign(reason="drift"),
            involved=ASSETS[:2],
            previous_rebalance=30,
            tax_share=0.0,
            estimates={"tax": 0.0, "cash_after": 200.0},
        )

    def _price_jumps(self, draft, first, last):
        return "A jumped" if self.jump and first <= self.jump <= last else ""

    def findings(self, scheduled=False, **earlier):
        return find_holds(Case(self.draft, scheduled, **earlier))

    def found(self, **case):
        return [f"{each.severity} {each.code}" for each in self.findings(**case)]

    def text(self, **case):
        (finding,) = self.findings(**case)
        return finding.text


@pytest.fixture
def desk(monkeypatch):
    return Desk(monkeypatch)


def entry(number, kind=EntryKind.TRADE, symbol="A", shares=-1.0, days_ago=5, **more):
    return Transaction("ann", ago(days_ago), kind, symbol, shares, number=number, **more)


def export(days_ago, cash=100.0):
    return StatedHoldings("ann", ago(days_ago), {"A": 10.0}, cash, own_date=ago(days_ago))


def implied(days_ago):
    return StatedHoldings("ann", ago(days_ago), {}, 0.0)


def placed(days_ago=10, **more):
    return TradeList("ann", ago(days_ago), ORDERS, **{"shares": {"A": 10.0}, **more})


# Which checks run


def test_with_no_orders_an_entry_still_holds_and_the_book_only_warns(desk):
    assert desk.found() == []
    desk.view.live = Live(review_order=1)
    desk.facts.differences = [Difference("A", 9, 10)]
    desk.facts.is_overdrawn = True
    assert desk.found() == ["hold export_differs", "hold large_order", "hold overdrawn"]
    desk.draft.has_orders = False
    assert desk.found() == ["hold export_differs", "warning overdrawn"]


def test_the_simulated_account_has_only_the_guards(desk):
    desk.draft.real = None
    desk.view.live = Live(review_order=1)
    assert desk.found(latest=placed(deposit=500.0)) == ["hold large_order"]
    released = placed(0, shares=None, holds=desk.findings(), release=Release("desk", "checked", "noon"))
    assert desk.found(released=[released]) == ["note released"]


def test_a_release_lifts_only_its_own_holds_on_the_same_orders_and_holdings(desk):
    released = placed(0, holds=[Finding.hold("large_order", "")], release=Release("desk", "checked", "noon"))
    assert desk.found(released=[released]) == []

    desk.view.live = Live(review_order=1)
    desk.draft.tax_share = 0.03
    held = ["hold large_order", "warning large_tax"]
    assert desk.found(released=[released]) == ["note released", "warning large_tax"]
    assert desk.found(released=[replace(released, shares={"A": 11.0})]) == held
    assert desk.found(released=[replace(released, orders=[ORDERS[0], {"asset": "B", "shares": 11}])]) == held
    assert desk.found(released=[replace(released, holds=[Finding.hold("price_jump", "")])]) == held

    desk.facts.differences = [Difference("A", 9, 10)]
    assert desk.found(released=[released])[0] == "hold export_differs"


# Guards


@pytest.mark.parametrize(("key", "figure"), [("review_turnover", 0.25), ("review_order", 500), ("review_tax", 0.01)])
def test_a_guard_holds_only_above_its_limit(desk, key, figure):
    desk.draft.tax_share = 0.01
    desk.view.live = Live(**{key: figure})
    assert desk.found() == []
    desk.view.live = Live(**{key: figure * 0.99})
    assert desk.found() == [f"hold {key.replace('review', 'large')}"]


def test_a_first_purchase_passes_the_guard_on_turnover(desk):
    desk.view.live = Live(review_turnover=0.1)
    desk.blotter.position.held[:] = 0
    assert desk.found() == []


def test_tax_above_2_percent_warns_and_an_accounts_limit_replaces_the_studys(desk):
    desk.draft.tax_share = 0.02
    assert desk.found() == []
    desk.draft.tax_share = 0.021
    desk.view.live = Live(review_tax=0.01)
    desk.account.settings = LiveAccount(review_tax=0.05)
    assert desk.found() == ["warning large_tax"]


def test_a_percentage_for_a_fraction_is_held_in_the_study_and_in_the_account(desk):
    desk.view.live = Live(review_turnover=20)
    desk.account.settings = LiveAccount(review_tax=5)
    assert desk.found() == ["hold useless_guard"] * 2


def test_orders_in_an_asset_with_only_returns_are_held(desk):
    desk.view.unpriced = lambda symbols: [each for each in symbols if each == "B"]
    assert desk.found() == ["hold no_share_prices"]


@pytest.mark.parametrize(
    ("limit", "days_ago", "is_held"), [(None, 0, True), (None, 1, False), (0.3, 29, True), (0.3, 30, False)]
)
def test_a_jump_holds_on_the_day_or_with_review_jump_since_the_last_rebalance(desk, limit, days_ago, is_held):
    desk.view.live = Live(review_jump=limit)
    desk.jump = ago(days_ago)
    assert desk.found() == (["hold price_jump"] if is_held else [])


def test_only_the_scheduler_is_held_for_prices_that_were_not_allowed_to_be_late(desk):
    desk.view.ended = ["DEAD"]
    assert (desk.found(), desk.found(scheduled=True)) == ([], ["hold missing_prices"])
    desk.view.live = Live(allow_late=["DEAD"])
    assert desk.found(scheduled=True) == []


# Entries


@pytest.mark.parametrize(("positions", "named"), [(12, 12), (13, 11), (30, 11)])
def test_many_differences_are_cut_to_twelve_with_the_cash_among_them(desk, positions, named):
    symbols = [f"S{number:02}" for number in range(positions)]
    desk.facts.differences = [*(Difference(each, 777, 888) for each in symbols), Difference(None, 1_234, 100)]
    text = desk.text()
    assert [each for each in symbols if each in text] == symbols[:named]
    assert "1,234.00" in text
    assert named == positions or f" {positions - named} " in text
    assert "--as actions" not in text


def test_an_export_that_looks_like_a_rename_offers_its_row(desk):
    desk.facts.differences = [Difference("A", 0, 10), Difference("B", 10, 0)]
    assert "DATE,A,rename,B" in desk.text()


@pytest.mark.parametrize(
    ("price", "days_ago", "cash", "is_one_hold"),
    [(220, 4, None, True), (230, 4, None, False), (200, 5, None, False), (200, 4, 9_999.0, False)],
    ids=["one multiple", "15% apart", "one day", "the cash is at fault"],
)
def test_fills_of_several_days_at_one_multiple_of_the_close_point_to_a_split(desk, price, days_ago, cash, is_one_hold):
    second = entry(2, price=price, days_ago=days_ago)
    desk.facts.far_off = [FarOffFill(entry(1, price=200), 100.0), FarOffFill(second, 100.0, cash)]
    if is_one_hold:
        assert "F1, F2" in desk.text()
    else:
        one, other = desk.findings()
        assert ("void study.toml F1" in one, "void study.toml F2" in other) == (True, True)


# The book


def test_a_holding_that_is_spelled_like_an_asset_is_held_until_it_is_declared(desk):
    desk.account.outside = {"BRKB": 3.0}
    desk.account.shares[:] = 0
    desk.bought_again = [("BRKB", "BRK.B")]
    assert '"BRKB" = "BRK.B"' in desk.text()

    desk.account.kept = {"BRKB"}
    assert desk.found() == []
    desk.account.kept = set()
    desk.aliases["BRKB"] = "BRKB"
    assert desk.found() == []


def test_an_account_that_holds_both_spellings_has_two_assets(desk):
    desk.account.outside = {"BRKB": 3.0}
    desk.account.shares[2] = 1
    assert desk.found() == []


def test_an_account_with_nothing_that_the_data_prices_is_held(desk):
    desk.account.outside = {"DEAD": 3.0}
    desk.account.shares[:] = 0
    desk.view.market.panel.assets = pd.Index(["A", "B", "BRK.B", "OTHER"])
    assert "DATE,DEAD,rename,NEW" in desk.text()
    desk.account.left_alone.values = {"FUND": 50.0}
    assert desk.found() == []


def test_an_asset_is_unknown_only_if_it_has_no_price_today(desk):
    desk.account.shares[:] = 0
    desk.account.outside = {"B": 3.0}
    assert desk.found() == []
    desk.account.outside = {"DEAD": 3.0}
    assert desk.found() == ["hold symbol_mismatch"]


def test_a_holding_that_the_orders_seem_to_buy_again_is_held_unless_it_is_kept(desk):
    desk.account.outside = {"OLD": 3.0, "MINE": 3.0}
    desk.account.kept = {"MINE"}
    assert desk.found() == []
    desk.bought_again = [("OLD", "B"), ("MINE", "B")]
    assert "DATE,OLD,rename,B" in desk.text()


@pytest.mark.parametrize(
    ("age", "rebalances", "found"),
    [
        (7, [3], []),
        (8, [3], ["hold old_export"]),
        (8, [8, 0], ["warning old_export"]),
        (100, [], ["warning old_export"]),
        (101, [], ["hold old_export"]),
    ],
)
def test_an_export_is_old_after_100_days_or_after_7_with_a_rebalance_between(desk, age, rebalances, found):
    desk.account.source = Source.EXPORT
    desk.facts.export = export(age)
    desk.draft.model.calendar_bars = rebalances
    assert desk.found() == found


def test_age_does_not_count_against_an_undated_export_or_one_beside_a_book(desk):
    desk.facts.export = export(200)
    assert desk.found() == []
    desk.account.source = Source.EXPORT
    desk.facts.export = replace(export(200), own_date=None)
    assert desk.found() == []


def test_an_action_since_the_export_holds_and_one_since_the_bar_if_its_asset_is_held_or_traded(desk):
    desk.facts.actions_since_bar = [Action(TODAY, ActionKind.SPLIT, "BRK.B", 2)]
    assert desk.found() == []
    desk.facts.actions_since_bar = desk.facts.actions_since_export = [Action(TODAY, ActionKind.SPLIT, "B", 2)]
    assert desk.found() == ["hold action_since_export", "hold action_since_bar"]


@pytest.mark.parametrize("cash", [0.0, 30.0])
def test_only_a_large_distribution_may_be_declared_as_cash(desk, cash):
    desk.facts.undeclared = [Action(TODAY, ActionKind.UNDECLARED, "A", 1.3, cash)]
    assert "2020-06-30,A,spin_off,NEW" in desk.text()
    assert ("`distributions" in desk.text()) == bool(cash)
    assert ('asset = "A", date = 2020-06-30' in desk.text()) == bool(cash)


@pytest.mark.parametrize(
    ("shares", "row"),
    [
        ({"B": 0.5, "A": -0.5}, "2020-06-25,A,merger,B,"),
        ({"A": -10}, "2020-06-25,A,merger,NEW,"),
        ({"B": 5}, "2020-06-25,SYMBOL,spin_off,B,"),
    ],
)
def test_the_brokers_rows_of_an_unknown_action_fill_in_the_row_to_declare(desk, shares, row):
    rows = [entry(1, EntryKind.CORPORATE_ACTION, symbol, count) for symbol, count in shares.items()]
    desk.facts.actions_not_in_data = rows
    assert row in desk.text()
    assert "raw closes" not in desk.text()


def test_a_split_that_the_data_lacks_needs_raw_closes_or_an_export_and_no_row(desk):
    desk.facts.actions_not_in_data = [entry(7, EntryKind.SPLIT, shares=10)]
    assert [each in desk.text() for each in ("F7", "raw closes", "--as actions")] == [True, True, False]


@pytest.mark.parametrize(
    ("outside", "exported", "successor", "severity"),
    [
        (True, None, "", "hold"),
        (True, 20, "", "hold"),
        (True, 19, "", "warning"),
        (False, None, "", "warning"),
        (False, 19, "B", "hold"),
    ],
    ids=["no export", "an export of its last day", "a later export", "weighted by name", "another series takes over"],
)
def test_a_holding_whose_prices_have_stopped(desk, outside, exported, successor, severity):
    desk.stopped = [Stopped("A", ago(20), successor, "ROW")]
    desk.account.outside = {"A": 10.0} if outside else {}
    desk.facts.last_export = exported and ago(exported)
    assert desk.found() == [f"{severity} holding_ended"]
    assert "`ROW`" in desk.text()
    desk.aliases["A"] = "A"
    assert desk.found() == []


@pytest.mark.parametrize(("kind", "more"), [(ActionKind.MERGER, []), (ActionKind.SPLIT, ["warning holding_ended"])])
def test_a_known_merger_explains_why_prices_stopped(desk, kind, more):
    desk.stopped = [Stopped("A", ago(20), "", "ROW")]
    desk.facts.actions_since_export = [Action(ago(20), kind, "A")]
    assert desk.found() == ["hold action_since_export", *more]


def test_an_oversold_symbol_names_its_last_sale(desk):
    desk.facts.oversold = ["A"]
    assert "void study.toml ID" in desk.text()
    others = [entry(4, shares=1), entry(5, symbol="B"), entry(6, EntryKind.DIVIDEND, shares=0)]
    desk.facts.history = AccountHistory(transactions=[entry(1), entry(2), entry(3), *others])
    assert "void study.toml F3" in desk.text()


@pytest.mark.parametrize("strategy", [BORROWS, SHORTS], ids=["borrows", "sells short"])
def test_an_account_whose_own_strategy_borrows_or_sells_short_may_owe(desk, strategy):
    desk.facts.oversold = ["A"]
    desk.facts.is_overdrawn = True
    desk.account.kept = {"A"}
    desk.blotter.withdrawal = 300
    desk.draft.estimates["cash_after"] = -100
    assert desk.found() == ["hold oversold", "hold overdrawn", "hold withdrawal_not_raised"]
    desk.account.strategy = strategy
    assert desk.found() == ["warning oversold"]


@pytest.mark.parametrize(
    ("kept", "withdrawal", "cash_after", "is_held"),
    [({"A"}, 300, -0.01, True), ({"A"}, 300, -0.004, False), (set(), 300, -50, False), ({"A"}, 0, -50, False)],
)
def test_a_withdrawal_is_held_if_keep_leaves_it_a_cent_short(desk, kept, withdrawal, cash_after, is_held):
    desk.account.kept = kept
    desk.blotter.withdrawal = withdrawal
    desk.draft.estimates["cash_after"] = cash_after
    assert desk.found() == (["hold withdrawal_not_raised"] if is_held else [])


# Earlier orders


@pytest.mark.parametrize(
    ("history", "is_held"),
    [
        (AccountHistory(transactions=[entry(1, days_ago=10)]), False),
        (AccountHistory(transactions=[entry(1, days_ago=11)]), True),
        (AccountHistory(transactions=[entry(1, EntryKind.DIVIDEND)]), True),
        (AccountHistory([export(9)]), False),
        (AccountHistory([export(10)]), True),
        (AccountHistory([implied(9)]), True),
    ],
    ids=[
        "a fill that day",
        "an earlier fill",
        "a dividend",
        "a later export",
        "an export that day",
        "an empty opening",
    ],
)
def test_a_books_last_orders_need_a_fill_or_a_later_export(desk, history, is_held):
    desk.facts.history = history
    assert desk.found(latest=placed()) == (["hold no_fills"] if is_held else [])


def test_unchanged_holdings_warn_a_person_and_hold_the_scheduler_or_a_book(desk):
    desk.facts.export = export(0)
    assert desk.found(latest=placed()) == ["hold unchanged_holdings"]
    desk.account.source = Source.EXPORT
    assert desk.found(latest=placed()) == ["warning unchanged_holdings"]
    desk.facts.export = None
    assert desk.found(latest=placed()) == ["warning unchanged_holdings"]

    binding = [placed(30), placed(20), placed(10, shares={"A": 4.0})]
    assert desk.found(latest=binding[-1], binding=binding) == ["hold unchanged_holdings"]
    assert str(ago(20)) in desk.text(latest=binding[-1], binding=binding)


@pytest.mark.parametrize(
    ("before", "now", "is_same"),
    [
        ({"A": 10.0000003}, {"A": 10.0000002}, True),
        ({"A": 10.000001}, {"A": 10.0}, False),
        ({"A": 10.0}, {"A": 10.0, "B": 1.0}, False),
        (None, {"A": 10.0}, False),
    ],
)
def test_holdings_are_compared_to_a_millionth_of_a_share(desk, before, now, is_same):
    desk.facts.export = export(0)
    desk.account.book.shares = now
    assert desk.found(latest=placed(shares=before)) == (["hold unchanged_holdings"] if is_same else [])


@pytest.mark.parametrize(
    ("deposit", "change", "is_made"),
    [(1_000, 500, False), (1_000, 501, True), (-1_000, -501, True), (-1_000, 501, False)],
)
def test_a_deposit_still_in_the_study_is_held_once_over_half_of_it_has_arrived(desk, deposit, change, is_made):
    desk.view.live = Live(accounts={"ann": {"deposit": deposit}})
    desk.account.source = Source.EXPORT
    desk.account.book.cash = 2_000 + change
    found = desk.found(latest=placed(deposit=deposit, export=export(10, cash=2_000)))
    assert ("hold repeated_deposit" in found) == is_made


def test_a_deposit_still_in_the_study_is_held_once_it_is_recorded_or_traded_on(desk):
    desk.view.live = Live(accounts={"ann": {"deposit": 1_000}})
    desk.facts.history = AccountHistory(transactions=[entry(3, EntryKind.FLOW), entry(4)])
    assert desk.found(latest=placed(deposit=1_000, last_fill=3)) == []
    assert desk.found(latest=placed(deposit=1_000, last_fill=2)) == ["hold repeated_deposit"]
    assert desk.found(latest=placed(deposit=1_000, last_fill=3, shares={"A": 2.0})) == ["hold repeated_deposit"]


def test_a_deposit_that_the_orders_counted_on_must_be_recorded_exported_or_asked_for_again(desk):
    def found(*exports, last_fill=3):
        desk.facts.history = AccountHistory(exports, [entry(3, EntryKind.FLOW), entry(4)])
        return desk.found(latest=placed(deposit=1_000, last_fill=last_fill, shares={"A": 2.0}))

    assert found() == found(export(10)) == found(implied(9)) == ["hold unrecorded_deposit"]
    assert found(last_fill=2) == found(export(9)) == []
    desk.account.settings = LiveAccount(deposit=1_000)
    assert found() == []
    desk.account.settings = LiveAccount()
    desk.facts.export = export(0)
    assert found() == []
