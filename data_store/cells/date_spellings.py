"""Taking one written date apart. Which number is the day is decided later, for the whole column."""

import itertools
import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.vocabulary import plain

FIRST_YEAR = 1700
LAST_YEAR = 2200
NO_ZONE = 10_000  # in place of the minutes by which a zone is ahead of UTC
_LONGEST_DATE = 60  # characters

_MONTH_NAMES = (
    "january enero janeiro januar janvier gennaio",
    "february febrero fevereiro februar fevrier febbraio",
    "march marzo marco marz mars mrz",
    "april abril avril aprile",
    "may mayo maio mai maggio",
    "june junio junho juni juin giugno",
    "july julio julho juli juillet luglio",
    "august agosto aout",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro oktober octobre ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro dezember decembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"de|del|of|st|nd|rd|th|o|feira|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|lun(es)?|martes|mie(rcoles)?"
    r"|jue(ves)?|vie(rnes)?|sab(ado)?|dom(ingo)?|seg(unda)?|ter(ca)?|qua(rta)?|qui(nta)?|sex(ta)?"
)
_TIME = re.compile(
    r"(?:t|,?\s+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?\s*(?:(?P<half>[ap])\.? ?m\.?)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
    r"\s*(?:[a-z]{2,4}|\[?[a-z]+/[a-z_]+\]?)?$"
)


class Form(IntEnum):
    """How a date is written, which says what its three `Parts` are."""

    NONE = 0  # it is no date
    FIXED = 1  # year, month, day
    OPEN = 2  # three numbers in an order yet to be settled
    NAMED = 3  # number, month by name, two-digit number
    MONTH = 4  # year, month
    NUMBER = 5  # a serial or a time stamp, as the first part


class Parts(NamedTuple):
    """The numbers of one written date, and its time of day."""

    form: int
    first: int = 0
    second: int = 0
    third: int = 0
    minutes: int = 0  # after midnight
    zone: int = NO_ZONE  # minutes ahead of UTC


class PartColumns(NamedTuple):
    """The `Parts` of many dates, as an array for each part."""

    form: np.ndarray
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray
    minutes: np.ndarray
    zone: np.ndarray


def is_date(cell: str) -> bool:
    """Whether a cell can be read as a date."""
    return parts_of(cell).form != Form.NONE


@lru_cache(maxsize=8192)
def is_written_date(cell: str) -> bool:
    """Whether a cell can only be a date, unlike 202401 or 45292."""
    return not re.fullmatch(r"\d*([.,]\d*)?(e0)?", cell) and is_date(cell)


def month_named(label: str) -> int | None:
    return _MONTHS.get(plain(label))


def parts_of_all(cells: pa.Array) -> PartColumns:
    """Take every cell of a column apart."""
    numbers = _three_numbers(cells)
    if numbers is None:
        each = itertools.chain.from_iterable(map(parts_of, cells.to_pylist()))
        return PartColumns(*np.fromiter(each, np.int64).reshape(-1, len(Parts._fields)).T)
    first, second, third = numbers
    forms = np.where(first > 99, Form.FIXED, Form.OPEN)
    return PartColumns(forms, first, second, third, np.zeros_like(forms), np.full_like(forms, NO_ZONE))


def _three_numbers(cells: pa.Array) -> np.ndarray | None:
    """The three numbers of each cell, split by Arrow; None unless all are dates such as 1/31/2024."""
    if not len(cells):
        return None
    first = re.fullmatch(r"\d+([-/.])\d+\1\d+", cells[0].as_py())
    if not first:
        return None

    pieces = pc.split_pattern(cells, first[1])
    if not (np.diff(pieces.offsets) == 3).all() or not pc.all(pc.ascii_is_decimal(pieces.values)).as_py():
        return None
    lengths = np.asarray(pc.binary_length(pieces.values)).reshape(-1, 3)
    if (lengths == 3).any() or lengths.max() > 4 or lengths[:, 1].max() > 2 or lengths.sum(axis=1).max() > 8:
        return None
    return pieces.values.cast(pa.int64()).to_numpy().reshape(-1, 3).T


@lru_cache(maxsize=100_000)  # the files of a folder share their dates
def parts_of(cell: str) -> Parts:
    """Take one cell apart. Its form is `Form.NONE` if it is no date."""
    if len(cell) > _LONGEST_DATE:
        return Parts(Form.NONE)
    text = unicodedata.normalize("NFKD", cell.casefold())
    text = "".join(letter for letter in text if not unicodedata.combining(letter)).strip(" '=\"")

    if number := re.fullmatch(r"(\d{4,13})(?:[.,]0*)?|(\d{5})[.,]\d+(?:e0)?", text):
        return _digits(number[1] or number[2])
    if re.fullmatch(r"\d{18,19}", text):  # nanoseconds
        return _digits(text[:-6])
    if time := _TIME.search(text):
        return _day(text[: time.start()])._replace(minutes=_minutes(time), zone=_zone(time))
    return _day(text)


def _minutes(time: re.Match[str]) -> int:
    hour = int(time["hour"])
    if time["half"]:
        hour %= 12
    if time["half"] == "p":
        hour += 12
    return 60 * hour + int(time["minute"])


def _zone(time: re.Match[str]) -> int:
    if not time["sign"] and not time["utc"]:
        return NO_ZONE
    offset = 60 * int(time["zone_hours"] or 0) + int(time["zone_minutes"] or 0)
    return -offset if time["sign"] == "-" else offset


def _digits(text: str) -> Parts:
    """A date that is one number: a year, YYYYMM, YYYYMMDD, a spreadsheet's serial or a Unix time."""
    number = int(text)
    if len(text) == 4 and FIRST_YEAR <= number < LAST_YEAR:
        return Parts(Form.MONTH, number, 12)
    if len(text) == 6:
        return Parts(Form.MONTH, number // 100, number % 100)
    if len(text) == 8:
        return Parts(Form.FIXED, number // 10_000, number // 100 % 100, number % 100)
    if len(text) in (5, 9, 10, 12, 13):
        return Parts(Form.NUMBER, number)
    return Parts(Form.NONE)


def _day(text: str) -> Parts:
    """A date without its time: a quarter, a month, or a day in numbers or with the month's name."""
    if found := re.fullmatch(r"(\d{4})[-/ ]?q([1-4])", text):
        return Parts(Form.MONTH, int(found[1]), 3 * int(found[2]))
    if found := re.fullmatch(r"q([1-4])[-/ ]?(\d{4})", text):
        return Parts(Form.MONTH, int(found[2]), 3 * int(found[1]))
    if found := re.fullmatch(r"(\d{4})[-/m年](\d\d?)月?", text):
        return Parts(Form.MONTH, int(found[1]), int(found[2]))
    if found := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return Parts(Form.MONTH, int(found[2]), int(found[1]))
    if re.fullmatch(r"\d{8}", text):
        return _digits(text)
    if not re.fullmatch(r"[a-z\d\s,./\-‐–年月日°]+", text):
        return Parts(Form.NONE)

    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[a-z]+", text) if not _FILLER.fullmatch(word)]
    if any(word not in _MONTHS for word in words) or any(len(number) not in (1, 2, 4) for number in numbers):
        return Parts(Form.NONE)
    if words:
        return _with_month_name(_MONTHS[words[-1]], numbers)  # the last: "mar" is also Tuesday in Spanish
    lengths = [len(number) for number in numbers]
    if len(numbers) != 3 or lengths[1] == 4 or lengths.count(4) > 1 or re.search(r"\d,\d", text):
        return Parts(Form.NONE)
    return Parts(Form.FIXED if lengths[0] == 4 else Form.OPEN, *map(int, numbers))


def _with_month_name(month: int, numbers: list[str]) -> Parts:
    if len(numbers) == 1 and len(numbers[0]) > 1:  # "Dec 2" is a label: the second decile
        return Parts(Form.MONTH, int(numbers[0]), month)
    if len(numbers) != 2:
        return Parts(Form.NONE)
    first, last = map(int, numbers)
    if len(numbers[0]) == 4:
        return Parts(Form.FIXED, first, month, last)
    if len(numbers[1]) == 4:
        return Parts(Form.FIXED, last, month, first)
    return Parts(Form.NAMED, first, month, last)
