"""The page of a statement. It is written for the client, so it names no key, command or code."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.ledger.tax.lots import WASH_DAYS
from backtest.live.accounts.bookkeeper import PostingKind
from backtest.live.accounts.statements.contents import StatementContents
from backtest.live.accounts.statements.figures import Money, TaxFigures
from backtest.live.journal.entries import UNNAMED
from data_store.core import counted, listed
from reports import pages
from reports.pages import long_date, typeset

_MONEY = ",.2f"
_WHOLE = ",.0f"
_RETURN = ".2%"
_SHARES = ",.10g"
_BENCHMARK = "Benchmark"
_DAYS_A_YEAR = 365.25
_FLOWS_UNFOLDED = 12
_MOST_LISTED = 100
"""An account of several hundred stocks has thousands of trades, which nobody reads."""

_FLOW_WORDS = {
    PostingKind.OPENING: ("Account opened", "Account opened"),
    PostingKind.FLOW: ("Deposit", "Withdrawal"),
    PostingKind.TRANSFER: ("Moved in", "Moved out"),
    PostingKind.OUTSIDE: ("From a holding not valued here", "To a holding not valued here"),
    PostingKind.ADJUSTMENT: ("Agreed with the broker's record", "Agreed with the broker's record"),
}
"""By kind, the words for money that comes in, and for money that leaves."""
_IN_QUESTION = {
    "far_off_fill": "The price of a trade is in question.",
    "oversold": "The records show a sale of more shares than were held.",
    "unknown_spin_off": "The shares that came of a spin-off are not in the records yet.",
    "action_not_in_data": "A split or a merger is not in the records yet.",
    "lot_not_found": "A sale names a purchase that is not in the records.",
}
"""By code, the findings that a client must know of, in the client's words."""
_RETURNS = (
    "The time-weighted return is that of the investments, whatever you put in or took out. The money-weighted return "
    "also counts when you did so. Both are after fees and before tax."
)
_THE_RECORD = (
    "Your broker's tax form is the record, and this is an estimate, not tax advice. The file realised.csv lists each "
    f"lot sold. A purchase in the {WASH_DAYS} days after a sale can still disallow its loss."
)


def page(statement: StatementContents) -> str:
    """The HTML of a statement."""
    yours = "Your accounts" if statement.is_household else "Your account"
    sections = [pages.Section("Summary", _summary(statement, yours))]
    if statement.is_household:
        sections.append(pages.Section("Accounts", [_by_account(statement)]))
    sections += [pages.Section("Holdings", _holdings(statement)), pages.Section("Activity", _activity(statement))]
    if statement.tax is not None:
        sections.append(pages.Section("Tax", _tax(statement, statement.tax)))

    title = "Your statement" if statement.name == UNNAMED else f"Statement for {statement.name}"
    subtitle = f"{long_date(statement.start)} to {long_date(statement.end)}"
    if statement.currency:
        subtitle += f", in {statement.currency}"
    return pages.page(title, sections, subtitle=subtitle, series=[yours], benchmark=_BENCHMARK)


# Summary


def _summary(statement: StatementContents, yours: str) -> list[pages.Block]:
    money = _in_cents(statement.money)
    headlines = {
        "Closing value": typeset(money.closing, _WHOLE),
        "Earned, after fees": typeset(money.income - money.fees + money.gain, _WHOLE),
        "Your return": typeset(statement.returns.time_weighted, _RETURN),
    }
    if statement.benchmark is not None:
        headlines["Benchmark's return"] = typeset(statement.benchmark.time_weighted, _RETURN)

    blocks: list[pages.Block] = [
        pages.Headlines(headlines),
        pages.Row([_money(statement, money), _returns(statement, yours)]),
        pages.Bullets(_in_question(statement), "warning"),
    ]
    if len(statement.growth) > 2:
        growth = statement.growth.rename(columns={"account": yours, "benchmark": _BENCHMARK})
        blocks.append(pages.Sketch(growth, ".1%", title="Time-weighted return so far"))
    return blocks


def _in_cents(money: Money) -> Money:
    """The figures as they are printed. The gain takes up the rounding, so that they add up on paper."""
    cents = Money(*(round(amount, 2) for amount in money))
    explained = cents.opening + cents.money_in - cents.money_out + cents.income - cents.fees
    return cents._replace(gain=round(cents.closing - explained, 2))


def _money(statement: StatementContents, money: Money) -> pages.Table:
    rows = {
        "Opening value": money.opening,
        "Money in": money.money_in,
        "Money out": -money.money_out,
        "Dividends and interest": money.income,
        "Fees and commissions": -money.fees,
        "Gain from prices": money.gain,
    }
    note = "Money moved between your accounts is in both money in and money out." if statement.is_household else ""
    return _amounts("Your money", rows, {"Closing value": money.closing}, note)


def _amounts(title: str, rows: dict[str, float], totals: dict[str, float], note: str = "") -> pages.Table:
    return pages.Table(pd.DataFrame({"Amount": rows}), _MONEY, title=title, totals=totals, note=note)


def _returns(statement: StatementContents, yours: str) -> pages.Table:
    columns = {yours: statement.returns}
    note = _RETURNS
    if statement.benchmark is not None:
        columns[_BENCHMARK] = statement.benchmark
        note += f" The benchmark is {statement.benchmark_name or 'the index that you follow'}, given the same money."
    table = pd.DataFrame(columns, ["Time-weighted", "Money-weighted"])

    days = (statement.end - statement.start).days + 1
    if days > 366:
        table.loc["Time-weighted, a year"] = (1 + table.loc["Time-weighted"]) ** (_DAYS_A_YEAR / days) - 1
    return pages.Table(table, _RETURN, title="Your return in the period", note=note)


def _in_question(statement: StatementContents) -> list[str]:
    sentences = dict.fromkeys(_IN_QUESTION[each.code] for each in statement.findings if each.code in _IN_QUESTION)
    return [f"{sentence} These figures may change." for sentence in sentences]


def _by_account(statement: StatementContents) -> pages.Table:
    return _changes(statement.members, "Each account", "Each has a statement of its own.")


def _changes(table: pd.DataFrame, title: str, note: str = "") -> pages.Table:
    """Rows of money and returns, in few enough columns for a phone."""
    brief = pd.DataFrame(
        {
            "Money in, less out": table["money_in"] - table["money_out"],
            "Earned": table["income"] - table["fees"] + table["gain"],
            "Closing value": table["closing"],
            "Return": table["return"],
        }
    )
    return pages.Table(brief, dict.fromkeys(brief, _WHOLE) | {"Return": _RETURN}, title=title, note=note)


# Holdings


def _holdings(statement: StatementContents) -> list[pages.Block]:
    holdings = statement.holdings
    facts = {"Investments": holdings["value"].sum(), "Cash": statement.cash}
    if round(statement.receivable, 2):
        facts["Dividends due to you"] = statement.receivable
    if holdings["gain"].notna().any():
        facts["Unrealised gain"] = holdings["gain"].sum()
    blocks: list[pages.Block] = [pages.Facts({label: typeset(amount, _MONEY) for label, amount in facts.items()})]
    if holdings.empty:
        return blocks

    labels = {"value": "Value", "gain": "Unrealised gain", "cost": "Cost", "shares": "Shares", "price": "Price"}
    formats = dict.fromkeys(labels, _MONEY) | {"shares": _SHARES}
    title = f"{counted(len(holdings), 'holding')} on {long_date(statement.end)}, the largest first"
    note = " ".join(_notes_on(holdings))
    return [*blocks, pages.Table(holdings[list(labels)], formats, title=title, labels=labels, note=note)]


def _notes_on(holdings: pd.DataFrame) -> list[str]:
    notes = ["An unrealised gain is the value less the cost. It is not taxed until you sell."]
    unpriced = holdings.index[holdings["value"].isna()]
    if len(unpriced):
        notes.append(f"There is no price here for {listed(unpriced)}, which the values and returns leave out.")
    costless = holdings.index[holdings["cost"].isna()]
    if len(costless):
        notes.append(f"The cost of {listed(costless)} is not known, so no gain is shown for it.")
    return notes


# Activity


def _activity(statement: StatementContents) -> list[pages.Block]:
    blocks: list[pages.Block] = [pages.Text(_trading_in_words(statement.trades))]
    activity = statement.activity
    if len(activity) > 1:
        is_by_month = (statement.end - statement.start).days <= 366
        names = [_month_of(date) if is_by_month else str(date.year) for date in activity.index]
        blocks.append(_changes(activity.set_axis(names), "Month by month" if is_by_month else "Year by year"))

    if len(statement.flows) > _FLOWS_UNFOLDED:
        blocks.append(pages.Details(f"All {len(statement.flows):,} movements in and out", [_flows(statement.flows)]))
    elif len(statement.flows):
        blocks.append(_flows(statement.flows, "Money in and out"))
    if len(statement.trades):
        title, trades = _largest(statement.trades, "amount", "trade")
        blocks.append(pages.Details(title, [_trades(trades)]))
    return blocks


def _largest(rows: pd.DataFrame, column: str, noun: str) -> tuple[str, pd.DataFrame]:
    """The rows to list, in their order, and their title."""
    title = f"Each {noun}" if len(rows) <= _MOST_LISTED else f"The {_MOST_LISTED} largest {noun}s"
    kept = rows[column].abs().nlargest(_MOST_LISTED).index.sort_values()
    return title, rows.loc[kept].reset_index(drop=True)


def _month_of(date: dt.date) -> str:
    return long_date(date).split(maxsplit=1)[1]


def _trading_in_words(trades: pd.DataFrame) -> str:
    if trades.empty:
        return "There were no trades."
    parts = []
    for noun, side in (("purchase", trades[trades["shares"] > 0]), ("sale", trades[trades["shares"] < 0])):
        if len(side):
            parts.append(f"{counted(len(side), noun)} for {typeset(abs(side['amount'].sum()), _MONEY)}")
    return f"Trades: {', and '.join(parts)}."


def _flows(flows: pd.DataFrame, title: str = "") -> pages.Table:
    words = [_FLOW_WORDS[flow.kind][flow.amount < 0] for flow in flows.itertuples()]
    what = [f"{each}: {symbol}" if symbol else each for each, symbol in zip(words, flows["symbol"], strict=True)]
    return _dated(flows, {"What": what, "Amount": flows["amount"]}, title)


def _trades(trades: pd.DataFrame) -> pages.Table:
    columns = {
        "Trade": np.where(trades["shares"] > 0, "Bought ", "Sold ") + trades["symbol"],
        "Shares": trades["shares"].abs(),
        "Amount": trades["amount"],
    }
    return _dated(trades, columns)


def _dated(rows: pd.DataFrame, columns: Mapping[str, object], title: str = "") -> pages.Table:
    """A table of some columns about dated rows, which in a household also names each row's account."""
    whose = {"Account": rows["account"]} if "account" in rows else {}
    table = pd.DataFrame({"Date": rows["date"], **whose, **columns})
    return pages.Table(table, {"Shares": _SHARES, "Amount": _MONEY, "Loss disallowed": _MONEY}, title=title)


# Tax


def _tax(statement: StatementContents, tax: TaxFigures) -> list[pages.Block]:
    headlines = {
        "Net gain realised": typeset(tax.net_gain, _WHOLE),
        "Losses harvested": typeset(tax.harvested, _WHOLE),
        "Estimated tax": typeset(tax.estimated_tax, _WHOLE),
        "Return after tax": typeset(tax.return_after_tax, _RETURN),
    }
    blocks: list[pages.Block] = [pages.Headlines(headlines)]
    costless = statement.realised.loc[statement.realised["basis"].isna(), "asset"].unique()
    if len(costless):
        text = (
            f"The cost of some of the {listed(costless)} that was sold is not known. These figures leave its gain out."
        )
        blocks.append(pages.Text(text, "warning"))

    estimate = {"On gains and losses": tax.on_gains, "On dividends and interest": tax.on_income}
    note = "The difference that this period makes to your tax. A negative amount is a saving."
    blocks += [
        pages.Row([_by_term(tax), _amounts("Estimated tax", estimate, {"In all": tax.estimated_tax}, note)]),
        pages.Text(_washes_in_words(tax)),
        pages.Text(_carried_in_words(statement.end, tax)),
    ]
    title, washed = _largest(statement.realised[statement.realised["disallowed"] > 0], "disallowed", "wash sale")
    if len(washed):
        columns = {"Holding": washed["asset"], "Shares": washed["shares"], "Loss disallowed": washed["disallowed"]}
        blocks.append(pages.Details(title, [_dated(washed, columns)]))
    return [*blocks, pages.Facts(statement.assumptions, "What the estimate assumes"), pages.Text(_THE_RECORD, "note")]


def _by_term(tax: TaxFigures) -> pages.Table:
    rows = {"Short-term": (tax.short_gains, tax.short_losses), "Long-term": (tax.long_gains, tax.long_losses)}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["Gains", "Losses"])
    table["Net"] = table["Gains"] + table["Losses"]
    note = "A gain is long-term if the shares were held for over a year. A loss that is harvested offsets gains."
    return pages.Table(table, _MONEY, title="Realised gains", totals={"In all": tax.net_gain}, note=note)


def _washes_in_words(tax: TaxFigures) -> str:
    if not round(tax.disallowed, 2):
        return "Wash sales: none."
    return (
        f"Wash sales: {typeset(tax.disallowed, _MONEY)} of losses do not count now, and are not in the figures above, "
        f"because the same holding was bought within {WASH_DAYS} days of the sale."
    )


def _carried_in_words(end: dt.date, tax: TaxFigures) -> str:
    when = f"into {end.year + 1}" if (end.month, end.day) == (12, 31) else f"if the year ended on {long_date(end)}"
    carried = {"short-term": tax.carried_short, "long-term": tax.carried_long}
    amounts = [f"{typeset(-amount, _MONEY)} {term}" for term, amount in carried.items() if round(amount, 2)]
    return f"Losses that you carry forward {when}: {' and '.join(amounts) or 'none'}."
