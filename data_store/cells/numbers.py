"""Reading numbers in any common spelling. The decimal mark is settled once for a table, from all its cells."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.vocabulary import CURRENCIES, plain
from data_store.errors import listed
from data_store.files.table import Table, matches
from data_store.options import ReadOptions

MISSING = r"|[-–—.?*]+|-?nan|nat|<na>|null|nil|none|missing|n[./]?[ad]\.?|s/d|\\N|#.*[a-z].*"
_CURRENCY = rf"(?:US|R|C|A|HK|NZ|S|MX|CA|AU)?\\?\$|[€£¥₹₩₽₺¢円元]|S/\.?|kr\.?|zł|{CURRENCIES}"
_GROUPED = r"[1-9]\d{{0,2}}(?:(?:{0}\d{{2}})*|(?:{0}\d{{3}})*){0}\d{{3}}"  # 1,234,567 or the Indian 12,34,567
_GROUP_MARKS = {".": "[, '’]", ",": "[. '’]"}  # by decimal mark
_WITH_MARK = {
    mark: rf"[-+]?(?:(?:\d+|{_GROUPED.format(group)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    for mark, group in _GROUP_MARKS.items()
}
_EXPONENT = r"[-+]?\d+\.\d+e[-+]?\d+"  # as typed cells are written, whatever mark the text cells have
_CURRENCY_AT_EITHER_END = rf"(?i)^([-+(]?) *(?:{_CURRENCY}) *| *(?:{_CURRENCY})(\)?)$"
_BRACKETS_OR_TRAILING_MINUS = r"^\((.*)\)$|^(.*\d)-$"
_EITHER_MARK = re.compile(r"[-+]?([1-9]\d{0,2}\.\d{3}|\d+)")
_MULTIPLES = {"k": 1e3, "m": 1e6, "b": 1e9, "t": 1e12}
_DECIMAL_COMMA_DATES = ("fecha", "data", "datum")
_NUMBER_LIKE = re.compile(
    rf"[-+−(]?\s*(?:{_CURRENCY})?\s*[-+−(]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?\s*(?:[%kmbt]|{_CURRENCY})?\)?", re.I
)
_MISSING = re.compile(MISSING, re.I)


class Numbers(NamedTuple):
    """A column of numbers, NaN where there is no value."""

    values: np.ndarray
    percent: np.ndarray | None = None  # which cells had a % sign, if any did


class _Bare(NamedTuple):
    """A column of text without its currency signs and suffixes, and with null for each marker of no value."""

    digits: pa.Array
    multiple: np.ndarray | float  # what a suffix such as M stood for
    percent: np.ndarray | None
    valid: dict[str, np.ndarray]  # by decimal mark, the cells that can be read with it
    markers: set[str]  # of no value, as written


def looks_like_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_NUMBER_LIKE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def holds_text(table: Table, column: int) -> bool:
    """Whether a column holds words, as opposed to numbers (however spoiled) or nothing."""
    if not table.is_text(column):
        return pa.types.is_timestamp(table.columns[column].type)
    if any(map(looks_like_number, table.sample(column, 2))):
        return False
    cells = [cell for cell in pc.unique(table.text(column)).to_pylist() if not is_missing(cell)]
    return bool(cells) and not any(looks_like_number(cell) or re.match(r"\W*\d+[.,]\d", cell) for cell in cells)


def read_numbers(
    table: Table, columns: Sequence[int], options: ReadOptions, counts: Sequence[int] = ()
) -> dict[int, Numbers]:
    """Parse some columns. Those in `counts` hold quantities, which may be written as 1.5M."""
    found = {}
    for at in columns:
        if not table.is_text(at):
            found[at] = Numbers(_floats(table.columns[at].cast(pa.float64(), safe=False)))
    if text := [at for at in columns if at not in found]:
        found |= _plain_numbers(table, text, options) or _spelled_numbers(table, text, options, counts)

    markers = [float(marker) for marker in options.missing if re.fullmatch(r"-?\d+(\.\d+)?", marker)]
    for at, numbers in found.items():
        infinite = np.isinf(numbers.values)
        if infinite.any():
            raise table.fault("the number is infinite. Correct or empty the cell.", int(infinite.argmax()), at)
        if markers:
            found[at] = numbers._replace(values=np.where(np.isin(numbers.values, markers), np.nan, numbers.values))
    return found


def _floats(cells: pa.Array) -> np.ndarray:
    return cells.to_numpy(zero_copy_only=False)


def _plain_numbers(table: Table, columns: list[int], options: ReadOptions) -> dict[int, Numbers] | None:
    """The columns as Arrow reads them, which is quick; None unless every cell is a plain number with a point."""
    if options.decimal == ",":
        return None
    found = {}
    for at in columns:
        cells = table.columns[at]
        try:
            cells.slice(0, 20).cast(pa.float64())  # a failing cast is slow, so fail on a few
            found[at] = Numbers(_floats(cells.cast(pa.float64())))
        except pa.ArrowInvalid:
            return None
    return found if _point_is_plainly_decimal(table, columns) else None


def _point_is_plainly_decimal(table: Table, columns: list[int]) -> bool:
    return any(not _EITHER_MARK.fullmatch(cell) and "." in cell for at in columns for cell in table.sample(at, 3))


def _spelled_numbers(
    table: Table, columns: list[int], options: ReadOptions, counts: Sequence[int]
) -> dict[int, Numbers]:
    """Parse columns that may have currency signs, grouped thousands or a decimal comma."""
    bare = {at: _bare(table.text(at), options.missing, is_count=at in counts) for at in columns}
    mark = options.decimal or _decimal_mark(table, bare, only_counts=set(columns) <= set(counts))

    found = {}
    for at, column in bare.items():
        _refuse_non_numbers(table, at, column, mark)
        found[at] = Numbers(_parsed(column.digits, mark) * column.multiple, column.percent)

    if mark == ",":
        table.note("decimal_comma", "numbers have a decimal comma (--decimal)")
    if markers := {marker for column in bare.values() for marker in column.markers}:
        table.note("no_value_marker", f"read as no value: {listed(map(repr, sorted(markers)))}")
    return found


def _refuse_non_numbers(table: Table, at: int, column: _Bare, mark: str) -> None:
    if column.valid[mark].all():
        return
    row = int(column.valid[mark].argmin())
    cell = table.cell(row, at)
    other_mark = "," if mark == "." else "."
    if column.valid[other_mark][row]:
        error = table.fault(f"{cell} does not fit the decimal mark {mark!r}. Correct the cell.", row, at)
        raise error.or_else("set --decimal")
    error = table.fault(f"{cell} is not a number. Correct the cell.", row, at)
    raise error.or_else(f"add --missing {cell} if it means no value")


def _parsed(digits: pa.Array, mark: str) -> np.ndarray:
    ungrouped = pc.replace_substring_regex(digits, _GROUP_MARKS[mark], "")
    if mark == ",":
        ungrouped = pc.if_else(matches(digits, _EXPONENT), digits, pc.replace_substring(ungrouped, ",", "."))
    return _floats(ungrouped.cast(pa.float64()))


def _bare(cells: pa.Array, missing: Sequence[str], is_count: bool) -> _Bare:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), "[−–]", "-")

    digits = cells
    multiple: np.ndarray | float = 1.0
    percent = None
    if not matches(cells, r"-?[\d.,]*").all():
        digits = pc.replace_substring_regex(digits, _CURRENCY_AT_EITHER_END, r"\1\2")
        digits = pc.replace_substring_regex(digits, _BRACKETS_OR_TRAILING_MINUS, r"-\1\2")
        has_percent_sign = matches(digits, r".*\d *%")
        if has_percent_sign.any():
            percent = has_percent_sign
            digits = pc.utf8_rtrim(digits, "% ")
        if is_count:
            has_suffix = [matches(digits, rf".*\d *{suffix}") for suffix in _MULTIPLES]
            multiple = np.select(has_suffix, list(_MULTIPLES.values()), 1.0)
            digits = pc.replace_substring_regex(digits, r"(?i)(\d) *[kmbt]$", r"\1")

    named_missing = pc.is_in(cells, pa.array(missing, pa.string())).to_numpy(zero_copy_only=False)
    absent = named_missing | matches(digits, MISSING)
    markers = set(filter(None, pc.unique(cells.filter(absent)).to_pylist()))
    valid = {mark: absent | matches(digits, f"{pattern}|{_EXPONENT}") for mark, pattern in _WITH_MARK.items()}
    return _Bare(pc.if_else(absent, None, digits), multiple, percent, valid, markers)


def _mark_in_evidence(columns: list[_Bare]) -> str | None:
    """The mark that more cells need, if any cell fits only one."""
    points = sum(np.count_nonzero(column.valid["."] & ~column.valid[","]) for column in columns)
    commas = sum(np.count_nonzero(column.valid[","] & ~column.valid["."]) for column in columns)
    if points == commas == 0:
        return None
    return "." if points >= commas else ","


def _decimal_mark(table: Table, bare: dict[int, _Bare], only_counts: bool) -> str:
    """The decimal mark that these columns show, or else the table's other columns, or else its custom."""
    if mark := _mark_in_evidence(list(bare.values())):
        return mark

    for at, column in bare.items():
        reads_both_ways = matches(column.digits, r"[-+]?\d+[.,]\d{3}")
        if not reads_both_ways.any():
            continue
        others = [other for other in range(len(table.columns)) if other not in bare and table.is_text(other)]
        mark = _mark_in_evidence([_bare(table.text(other), (), is_count=True) for other in others])
        return mark or _customary_mark(table, at, int(reads_both_ways.argmax()), column.digits, only_counts)
    return "."


def _customary_mark(table: Table, at: int, row: int, digits: pa.Array, only_counts: bool) -> str:
    """The mark of a table whose numbers all read both ways, like 1.234. The separator and the language may tell."""
    labels = [label for labels in table.header for label in labels]
    comma_custom = table.separator == ";" or any(plain(label) in _DECIMAL_COMMA_DATES for label in labels)
    if "." in digits[row].as_py():
        if not comma_custom and not _steps_over_a_thousand(digits):
            return "."
    elif only_counts and table.separator == "," and not comma_custom:
        return "."
    elif table.separator == ";" and not only_counts and not _steps_over_a_thousand(digits):
        return ","
    problem = "could have three decimals or be in thousands"
    remedy = "Leave out every mark for thousands, and write three decimals as four."
    error = table.fault(f"{table.cell(row, at)} {problem}. {remedy}", row, at)
    raise error.or_else("give --decimal . or --decimal , to name the decimal mark")


def _steps_over_a_thousand(digits: pa.Array) -> bool:
    """Whether 998 stands beside 1.002, as happens when the mark groups thousands."""
    just_under = matches(digits, r"[5-9]\d\d")
    just_over = matches(digits, r"1[.,]\d{3}")
    return bool((just_under[1:] & just_over[:-1] | just_under[:-1] & just_over[1:]).any())
