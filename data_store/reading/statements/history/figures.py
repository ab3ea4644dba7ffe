"""The numbers of a history's rows, each with its currency."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from data_store.cells.numbers import Numbers
from data_store.cells.vocabulary import CURRENCIES
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.statements.columns import (
    CENT,
    currency_in,
    first_filled,
    numbers,
    texts,
    values,
)
from data_store.reading.statements.history.header import Columns

_CURRENCY_IN_CELL = re.compile(rf"[$€£]|{CURRENCIES}")


def read_figures(columns: Columns, options: ReadOptions) -> dict[str, list]:
    """The fields of each `HistoryRow` that are numbers, with their currencies."""
    count = len(columns.table)
    found = _parsed(columns, options)

    def of(role: str) -> np.ndarray:
        return np.array(values(found, columns.first(role), count))

    amounts = np.array(values(found, columns.amount, count))
    if columns.amount is None:
        moved = np.nan_to_num(np.abs(of("credit"))) - np.nan_to_num(np.abs(of("debit")))
        amounts = np.where(np.isnan(of("debit")) & np.isnan(of("credit")), np.nan, moved)

    prices = of("price")
    if _prices_follow_from_gross(columns):
        prices = of("gross") / np.where(of("shares") == 0, np.nan, of("shares"))
    if columns.amount is not None:  # tastytrade signs the price as it does the amount
        prices = np.abs(prices)

    cells: dict[str, list] = {role: of(role).tolist() for role in ("shares", "rate", "balance", "gain")}
    cells["amount"] = amounts.tolist()
    cells["price"] = prices.tolist()
    cells["accrued"] = np.abs(np.nan_to_num(of("accrued"))).tolist()

    currencies = _currencies(columns, columns.amount, "currency")
    price_currencies = _currencies(columns, columns.first("price"), "price_currency", "currency")
    cells["currency"] = currencies
    cells["price_currency"] = first_filled([price_currencies, currencies], count)

    fee_columns, basis = _fees_and_basis(columns, found, cells)
    cells["cost"] = np.abs(values(found, basis, count)).tolist()
    fees, has_foreign_fees = _paid(columns, found, fee_columns, currencies)
    taxes, _ = _paid(columns, found, columns.all("tax")[:1], currencies)
    return cells | {"fees": fees.tolist(), "foreign_fees": has_foreign_fees.tolist(), "tax": taxes.tolist()}


def _parsed(columns: Columns, options: ReadOptions) -> dict[int, Numbers]:
    """The numbers of each column that is read. A spoiled cell refuses the file, unless the rows can do without it."""
    needed = [columns.first(role) for role in ("shares", "price", "debit", "credit", "tax", "accrued")]
    needed += [columns.amount, *columns.fees]
    if _prices_follow_from_gross(columns):
        needed.append(columns.first("gross"))
    extra = [columns.first(role) for role in ("rate", "balance", "gain", "basis", "cost")]
    return numbers(
        _with_plain_figures(columns),
        [at for at in needed if at is not None],
        [at for at in extra if at is not None],
        options,
    )


def _prices_follow_from_gross(columns: Columns) -> bool:
    """Whether a table has no prices, but amounts both before and after fees."""
    return not columns.all("price") and columns.first("gross") not in (None, columns.amount)


def _with_plain_figures(columns: Columns) -> Table:
    """The table without Webull's @ before a price, and with a minus for Robinhood's S after shares given up."""
    table = columns.table
    cells = list(table.columns)
    for role, pattern, plainly in (("price", "^@", ""), ("shares", r"^([\d.]+)S$", r"-\1")):
        at = columns.first(role)
        if at is not None and table.is_text(at):
            cells[at] = pc.replace_substring_regex(cells[at], pattern, plainly)
    return replace(table, columns=cells)


def _currencies(columns: Columns, money: int | None, *roles: str) -> list[str]:
    """Each row's currency for a column of `money`: beside it, in its label, in one of `roles`, or by its sign."""
    table = columns.table
    if money in columns.beside:
        return list(map(currency_in, texts(table, columns.beside[money])))
    if money is not None and (labelled := columns.labelled_currency(money)):
        return [labelled] * len(table)
    if columns.all(*roles):
        return list(map(currency_in, texts(table, columns.first(*roles))))

    signs = [found[0] if (found := _CURRENCY_IN_CELL.search(cell)) else "" for cell in texts(table, money)]
    if set(signs) <= {"", "$"}:  # Many countries have a dollar.
        return [""] * len(table)
    return list(map(currency_in, signs))


def _fees_and_basis(
    columns: Columns, found: dict[int, Numbers], cells: dict[str, list]
) -> tuple[list[int], int | None]:
    """The columns of fees, and that of the lots' cost. One that is called just "cost" may be either, or neither."""
    basis = columns.first("basis")
    cost = columns.first("cost")
    if cost is None or cost not in found:
        return columns.fees, basis
    if columns.all("acquired"):
        return columns.fees, cost if basis is None else basis

    table = columns.table
    worth = np.abs(np.multiply(cells["shares"], cells["price"]))
    costs = np.abs(found[cost].values)
    if np.count_nonzero(costs > worth / 4) > np.count_nonzero(costs <= worth / 4):  # too large for fees
        is_the_worth = not (np.abs(costs - worth) > CENT + 1e-4 * worth).any()
        if is_the_worth or basis is not None:
            return columns.fees, basis
        advice = "If it is the cash that moved, name it amount"
        table.warn("column_doubtful", f"column {table.label(cost)} is taken for the cost of the lots sold. {advice}")
        return columns.fees, cost

    if not columns.fees and columns.amount is not None:  # which will prove that they are fees
        return [cost], basis
    if not columns.fees:
        table.warn("fees_not_read", f"column {table.label(cost)} is not read. If it holds fees, name it fees")
    return columns.fees, basis


def _paid(
    columns: Columns, found: dict[int, Numbers], charges: list[int], currencies: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """What each row pays in these columns, in its own currency, and whether it pays anything in another."""
    own = np.array(currencies)
    total = np.zeros(len(own))
    has_foreign = np.zeros(len(own), bool)
    for at in charges:
        paid = np.nan_to_num(found[at].values)
        # Where charges are written as money going out, one with the other sign is a rebate.
        is_signed = columns.amount is not None and np.count_nonzero(paid < 0) > np.count_nonzero(paid > 0)
        paid = -paid if is_signed else np.abs(paid)
        stated = np.array(_currencies(columns, at, "fee_currency"))
        is_foreign = (stated != own) & (stated != "") & (own != "")
        total += np.where(is_foreign, 0, paid)
        has_foreign |= is_foreign & (paid != 0)
    return total, has_foreign
