"""Which column of a history holds what: by its label where that is known, and otherwise by its cells."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from data_store.cells.activities import Activity, meaning_of
from data_store.cells.date_spellings import is_date, is_written_date
from data_store.cells.numbers import holds_text, is_missing, looks_like_number, read_numbers
from data_store.cells.vendors import vendor_of
from data_store.cells.vocabulary import CURRENCIES, FEES, HISTORY, NOT_A_SIDE, NOT_FEES, plain
from data_store.errors import DataError
from data_store.files.table import Table, matches
from data_store.options import ReadOptions
from data_store.reading.shape.rows import named_column
from data_store.reading.statements.columns import currency_in, symbol_in_words

DATES = ("date", "sold", "settled")
AMOUNTS = ("net", "amount", "gross", "value")
SIZES = ("shares", *AMOUNTS, "debit", "credit")  # a table of a history has at least one of these
_NUMBERS = (
    "shares",
    "price",
    *AMOUNTS,
    "debit",
    "credit",
    "balance",
    "tax",
    "accrued",
    "rate",
    "gain",
    "basis",
    "cost",
)
_LABELS_CURRENCY = re.compile(rf"(?:\s+in)?[\s(]+({CURRENCIES}|GBp|[€£])\)?\s*$")
_IN_PENCE = re.compile(r"\((p|pence)\)", re.IGNORECASE)
_SOME = r"[^a-z]*[1-9][^a-z]*"  # a number that is not zero
_NEAR_THE_WORTH = 0.05
_MOST_SIDES = 4  # buy, sell, short and cover


@dataclass
class Columns:
    """The columns of one table of a history, by the roles in `HISTORY`. Each role's best comes first."""

    table: Table
    by_role: dict[str, list[int]] = field(default_factory=dict)
    fees: list[int] = field(default_factory=list)
    beside: dict[int, int] = field(default_factory=dict)  # for a column of money, the column of its own currency

    def all(self, *roles: str) -> list[int]:
        return [at for role in roles for at in self.by_role.get(role, ())]

    def first(self, *roles: str) -> int | None:
        return next(iter(self.all(*roles)), None)

    @property
    def dates(self) -> list[int]:
        return self.all(*DATES)

    @property
    def amount(self) -> int | None:
        return self.first(*AMOUNTS)

    @property
    def counts_filled_shares(self) -> bool:
        """Whether this is a list of orders whose shares are those that were filled."""
        shares = self.first("shares")
        return shares is not None and plain(self.table.labels[shares]).startswith("filled")

    @property
    def unread(self) -> list[int]:
        """The columns with no role that are not empty."""
        read = {*self.all(*self.by_role), *self.fees, *self.beside.values()}
        return [at for at in range(len(self.table.columns)) if at not in read and self.table.sample(at, 1)]

    def labelled_currency(self, column: int) -> str:
        """The currency that a column's label ends in, as "Total (GBP)" does, or ""."""
        label = self.table.labels[column]
        if _IN_PENCE.search(label):
            return "GBp"
        found = _LABELS_CURRENCY.search(label)
        return currency_in(found[1]) if found else ""

    def possible_sides(self, rows: list[int]) -> dict[int, set[str]]:
        """The unread columns that have a few short words on these rows, as one of sides would, with those words."""
        found = {}
        for at in self.unread:
            if plain(self.table.labels[at]) in NOT_A_SIDE or not holds_text(self.table, at):
                continue
            words = set(self.table.text(at).take(rows).unique().to_pylist()) - {""}
            if 0 < len(words) <= _MOST_SIDES and all(map(_may_be_side, words)):
                found[at] = words
        return found


def find_columns(table: Table, options: ReadOptions) -> Columns:
    """Give each column of a table its role. The options go first."""
    columns = Columns(table)
    named = {
        "date": (options.date_column, "--date-column"),
        "symbol": (options.symbol_column, "--symbol-column"),
        "shares": (options.column, "--column"),
    }
    for role, (name, option) in named.items():
        if name:
            columns.by_role[role] = [named_column(table, table.header, name, option)]

    _find_by_label(columns)
    _find_currencies_beside(columns)
    _find_by_cells(columns)
    if columns.amount is None:
        _find_amount_by_cells(columns, options)
    return columns


def label_word(label: str) -> str:
    """A label in plain form, without the currency that it ends in: "Totaal EUR" is "totaal"."""
    return plain(_LABELS_CURRENCY.sub("", label))


def _find_by_label(columns: Columns) -> None:
    table = columns.table
    free = {at: label_word(label) for at, label in enumerate(table.labels)}
    for at in columns.all(*columns.by_role):
        free.pop(at, None)
    vendor = vendor_of(table.labels)
    for role in ("estimate", "fees", "price_currency"):
        if own := [at for at, word in free.items() if word in vendor.labels(role)]:
            columns.by_role[role] = own
            free = {at: word for at, word in free.items() if at not in own}

    for role, words in HISTORY.items():
        if role in columns.by_role:
            continue
        found = sorted((at for at, word in free.items() if word in words), key=lambda at: words.index(free[at]))
        columns.by_role[role] = [at for at in found if _suits(table, at, role)]
        for at in columns.by_role[role]:
            if role != "name" and not (role == "description" and free[at] in HISTORY["name"]):
                del free[at]
    # "Instrument" may hold tickers or names, and an ISIN is better than a name.
    symbols = [at for at in columns.by_role["symbol"] if not _holds_names(table, at)]
    columns.by_role["symbol"] = symbols or columns.by_role["symbol"]
    # A column of dates may give the times too.
    columns.by_role["time"] += columns.all("date", "sold")

    fees = [at for at, word in free.items() if FEES.search(word) and not NOT_FEES.search(table.labels[at].casefold())]
    fees = [at for at in fees if not holds_text(table, at)]
    totals = [at for at in fees if free[at].startswith("total")]
    columns.fees = columns.all("fees") or totals[:1] or fees


def _holds_names(table: Table, at: int) -> bool:
    return all(cell != cell.upper() for cell in table.sample(at))


def _suits(table: Table, at: int, role: str) -> bool:
    """Whether a column's cells allow the role that its label suggests: "Time" may hold dates, and "Credit" words."""
    if role in DATES:
        return pa.types.is_timestamp(table.columns[at].type) or any(map(is_dated, table.sample(at, 30)))
    if role in ("debit", "credit", "tax"):
        return not holds_text(table, at)
    if role == "action":
        return holds_text(table, at)
    return True


def is_dated(cell: str) -> bool:
    """Whether a cell of a history starts with a date, as "01/16/2024 as of 01/15/2024" and "20240116;0930" do."""
    return is_date(cell.partition(" as of ")[0].partition(";")[0])


def _find_currencies_beside(columns: Columns) -> None:
    """Find the currencies that belong to one column: "Currency (Total)", or DEGIRO's with no label."""
    table = columns.table
    labels = table.labels
    for at in columns.all("currency"):
        of = re.fullmatch(r"currency \((.+)\)", labels[at], re.IGNORECASE)
        if of:
            columns.by_role["currency"].remove(at)
            if of[1] in labels:
                columns.beside[labels.index(of[1])] = at

    for group in (*(columns.by_role[role] for role in _NUMBERS), columns.fees):
        for place, at in enumerate(group):
            right = at + 1
            if right >= len(labels) or (labels[right] and not labels[right].startswith("Unnamed: ")):
                continue
            if _holds_currencies(table, right):
                columns.beside[at] = right
            elif _holds_currencies(table, at):  # the label stands over the currency, and the number follows
                group[place] = right
                columns.beside[right] = at


def _holds_currencies(table: Table, at: int) -> bool:
    cells = table.sample(at)
    return bool(cells) and all(re.fullmatch("[A-Z]{2}[A-Zp]", cell) for cell in cells)


def _find_by_cells(columns: Columns) -> None:
    """Find the dates, the sides and the symbols where no label names them."""
    table = columns.table
    if not columns.dates:
        dated = [at for at in columns.unread if all(map(is_written_date, table.sample(at, 3)))]
        if dated:
            columns.by_role["date"] = dated[:1]
            table.note_choice("dates are", dated[0], "--date-column", dated[1:], doubtful=len(dated) > 1)

    unread = [at for at in columns.unread if not plain(table.labels[at]).endswith(("number", "id", "reference"))]
    columns.by_role["action"] += [at for at in unread if _holds_sides(table, at)]

    if columns.all("symbol") or not columns.all("shares"):
        return
    loose = columns.all("loose_symbol")
    names = [at for at in columns.all("name") if at not in columns.all("description")]
    words = [at for at in columns.unread if holds_text(table, at) and not any(map(_is_time, table.sample(at)))]
    words = [at for at in words if at in unread]
    candidates = loose + names + words
    if not candidates:
        return
    chosen, *others = candidates
    columns.by_role["symbol"] = [chosen]
    ends_in_tickers = any(map(symbol_in_words, table.sample(chosen)))
    table.note_choice("symbols are", chosen, "--symbol-column", others, doubtful=not (loose or ends_in_tickers))


def _find_amount_by_cells(columns: Columns, options: ReadOptions) -> None:
    """Take an unread column for the amounts if, on the first rows, it is close to shares × price."""
    shares = columns.first("shares")
    price = columns.first("price")
    if shares is None or price is None or columns.all("debit", "credit"):
        return
    table = columns.table
    is_priced = matches(table.text(shares), _SOME) & matches(table.text(price), _SOME)
    first_rows = replace(table.body(np.flatnonzero(is_priced)[:50], table.header), notes=[])
    for at in columns.unread if len(first_rows) else ():
        try:
            found = read_numbers(first_rows, [shares, price, at], options)
        except DataError:
            continue
        worth = np.abs(found[shares].values * found[price].values)
        is_close = np.abs(np.abs(found[at].values) - worth) <= _NEAR_THE_WORTH * worth
        if is_close.all() and not np.array_equal(found[at].values, found[price].values):
            columns.by_role["amount"] = [at]
            table.note("column_chosen", f"amounts are from column {table.label(at)}, which is near shares × price")
            return


def _holds_sides(table: Table, at: int) -> bool:
    """Whether most of a column's cells say what their rows are, and some say bought or sold."""
    cells = [cell for cell in table.sample(at, 50) if not is_missing(cell)]
    activities = [meaning.activity for meaning in map(meaning_of, cells) if meaning]
    return 2 * len(activities) > len(cells) and bool({Activity.BUY, Activity.SELL} & set(activities))


def _is_time(cell: str) -> bool:
    return bool(re.search(r"\d:\d\d", cell))


def _may_be_side(word: str) -> bool:
    is_short = len(word) <= 20 and len(word.split()) <= 3
    is_value = looks_like_number(word) or is_written_date(word) or _is_time(word)
    return is_short and not is_value and not re.fullmatch(CURRENCIES, word)
