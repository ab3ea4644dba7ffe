"""Numbers in any common spelling. The decimal mark is settled once for a table, from all its cells."""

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
_WITH_MARK = {
    mark: rf"[-+]?(?:(?:\d+|{_GROUPED.format(group)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    for mark, group in ((".", "[, '’]"), (",", "[. '’]"))
}
_EXPONENT = r"[-+]?\d+\.\d+e[-+]?\d+"  # as typed cells are written, whatever mark the text cells have
_EITHER_MARK = re.compile(r"[-+]?([1-9]\d{0,2}\.\d{3}|\d+)")
_MULTIPLES = {"k": 1e3, "m": 1e6, "b": 1e9, "t": 1e12}
_DECIMAL_COMMA_DATES = ("fecha", "data", "datum")
_NUMBER_LIKE = re.compile(
    rf"[-+−(]?\s*(?:{_CURRENCY})?\s*[-+−(]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?\s*(?:[%kmbt]|{_CURRENCY})?\)?", re.I
)
_MISSING = re.compile(MISSING, re.I)


class Numbers(NamedTuple):
    values: np.ndarray
    percent: np.ndarray | None = None  # which cells had a % sign, if any did


class _Bare(NamedTuple):
    """A column without currency signs, suffixes and missing markers, which are null."""

    digits: pa.Array
    multiple: np.ndarray | float
    percent: np.ndarray | None
    valid: dict[str, np.ndarray]  # by decimal mark


def looks_like_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_NUMBER_LIKE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def holds_text(table: Table, column: int) -> bool:
    """Whether a column holds words, as opposed to numbers (however spoiled) or nothing."""
    if not pa.types.is_string(table.columns[column].type):
        return pa.types.is_timestamp(table.columns[column].type)
    if any(map(looks_like_number, table.sample(column, 2))):
        return False
    cells = [cell for cell in pc.unique(table.text(column)).to_pylist() if not is_missing(cell)]
    return bool(cells) and not any(looks_like_number(cell) or re.match(r"\W*\d+[.,]\d", cell) for cell in cells)


def read_numbers(
    table: Table, columns: Sequence[int], options: ReadOptions, counts: Sequence[int] = ()
) -> dict[int, Numbers]:
    """Parse some columns. Those in `counts` hold quantities, which may be written as 1.5M."""
    typed = {at: table.columns[at] for at in columns if not pa.types.is_string(table.columns[at].type)}
    found = {
        at: Numbers(_floats(cells if cells.type == pa.float64() else cells.cast(pa.float64(), safe=False)))
        for at, cells in typed.items()
    }
    text = [at for at in columns if at not in typed]
    quick = {at: values for at in text if (values := _plain_floats(table.columns[at])) is not None}
    if len(quick) == len(text) and options.decimal != "," and _point_is_plainly_decimal(table, text):
        found |= {at: Numbers(values) for at, values in quick.items()}
    elif text:
        found |= _spelled_numbers(table, text, options, counts)
    markers = [float(marker) for marker in options.missing if re.fullmatch(r"-?\d+(\.\d+)?", marker)]
    for at, numbers in found.items():
        if (infinite := np.isinf(numbers.values)).any():
            raise table.fault("the number is infinite. Correct or empty the cell.", infinite.argmax(), at)
        if markers:
            found[at] = numbers._replace(values=np.where(np.isin(numbers.values, markers), np.nan, numbers.values))
    return found


def _floats(cells: pa.Array) -> np.ndarray:
    return cells.to_numpy(zero_copy_only=False)


def _plain_floats(cells: pa.Array) -> np.ndarray | None:
    try:
        cells.slice(0, 20).cast(pa.float64())  # a failing cast is slow, so fail on a few
        return _floats(cells.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _point_is_plainly_decimal(table: Table, columns: list[int]) -> bool:
    return any(not _EITHER_MARK.fullmatch(cell) and "." in cell for at in columns for cell in table.sample(at, 3))


def _spelled_numbers(
    table: Table, columns: list[int], options: ReadOptions, counts: Sequence[int]
) -> dict[int, Numbers]:
    markers: set[str] = set()
    bare = {at: _bare(table.text(at), options.missing, at in counts, markers) for at in columns}
    mark = options.decimal or _decimal_mark(table, bare, only_counts=set(columns) <= set(counts))
    found = {}
    for at, (digits, multiple, percent, valid) in bare.items():
        if not valid[mark].all():
            row = int(valid[mark].argmin())
            cell = table.cell(row, at)
            if valid[".,".replace(mark, "")][row]:
                problem = f"{cell} does not fit the decimal mark {mark!r}. Correct the cell, or set --decimal."
            else:
                problem = f"{cell} is not a number. Correct the cell, or add --missing {cell} if it means no value."
            raise table.fault(problem, row, at)
        ungrouped = pc.replace_substring_regex(digits, "[, '’]" if mark == "." else "[. '’]", "")
        if mark == ",":
            ungrouped = pc.if_else(matches(digits, _EXPONENT), digits, pc.replace_substring(ungrouped, ",", "."))
        found[at] = Numbers(_floats(ungrouped.cast(pa.float64())) * multiple, percent)
    if mark == ",":
        table.note("decimal_comma", "numbers have a decimal comma (--decimal)")
    if markers:
        table.note("no_value_marker", f"read as no value: {listed(map(repr, sorted(markers)))}")
    return found


def _bare(cells: pa.Array, missing: Sequence[str], is_count: bool, markers: set[str]) -> _Bare:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), "[−–]", "-")
    absent = pc.is_in(cells, pa.array(missing, pa.string())).to_numpy(zero_copy_only=False)
    multiple: np.ndarray | float = 1.0
    percent = None
    digits = cells
    if not matches(cells, r"-?[\d.,]*").all():
        digits = pc.replace_substring_regex(
            cells, rf"(?i)^([-+(]?) *(?:{_CURRENCY}) *| *(?:{_CURRENCY})(\)?)$", r"\1\2"
        )
        digits = pc.replace_substring_regex(digits, r"^\((.*)\)$|^(.*\d)-$", r"-\1\2")
        if (signs := matches(digits, r".*\d *%")).any():
            percent, digits = signs, pc.utf8_rtrim(digits, "% ")
        if is_count:
            multiple = np.select([matches(digits, rf".*\d *{s}") for s in _MULTIPLES], list(_MULTIPLES.values()), 1.0)
            digits = pc.replace_substring_regex(digits, r"(?i)(\d) *[kmbt]$", r"\1")
    absent = absent | matches(digits, MISSING)
    markers.update(filter(None, pc.unique(cells.filter(absent)).to_pylist()))
    valid = {mark: absent | matches(digits, f"{pattern}|{_EXPONENT}") for mark, pattern in _WITH_MARK.items()}
    return _Bare(pc.if_else(absent, None, digits), multiple, percent, valid)


def _evidence(columns: list[_Bare]) -> str | None:
    """The mark that more cells need, if any cell fits only one."""
    points = sum(np.count_nonzero(column.valid["."] & ~column.valid[","]) for column in columns)
    commas = sum(np.count_nonzero(column.valid[","] & ~column.valid["."]) for column in columns)
    return None if points == commas == 0 else "." if points >= commas else ","


def _decimal_mark(table: Table, bare: dict[int, _Bare], only_counts: bool) -> str:
    if mark := _evidence(list(bare.values())):
        return mark
    doubtful = [
        (at, int(rows.argmax()))
        for at, column in bare.items()
        if (rows := matches(column.digits, r"[-+]?\d+[.,]\d{3}")).any()
    ]
    if not doubtful:
        return "."
    others = [at for at, column in enumerate(table.columns) if at not in bare and pa.types.is_string(column.type)]
    if mark := _evidence([_bare(table.text(at), (), True, set()) for at in others]):
        return mark
    # Every number reads both ways, like 1.234. The separator and the language tell the custom, up to a point.
    at, row = doubtful[0]
    comma_custom = table.separator == ";" or any(plain(c) in _DECIMAL_COMMA_DATES for r in table.header for c in r)
    if "." in bare[at].digits[row].as_py():
        if not comma_custom and not _steps_over_a_thousand(bare[at].digits):
            return "."
    elif only_counts and table.separator == "," and not comma_custom:
        return "."
    elif table.separator == ";" and not only_counts and not _steps_over_a_thousand(bare[at].digits):
        return ","
    problem = "could have three decimals or be in thousands. Name the decimal mark: --decimal . or --decimal ,"
    raise table.fault(f"{table.cell(row, at)} {problem}", row, at)


def _steps_over_a_thousand(digits: pa.Array) -> bool:
    """Whether 998 stands beside 1.002, as happens when the mark groups thousands."""
    high, low = matches(digits, r"[5-9]\d\d"), matches(digits, r"1[.,]\d{3}")
    return bool((high[1:] & low[:-1] | high[:-1] & low[1:]).any())
