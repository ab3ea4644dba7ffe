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

NO_ZONE = 10_000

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
    r"(?:t|,?\s+)(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*(?:([ap])\.? ?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([-+])(\d\d?):?(\d\d)?)?\s*(?:[a-z]{2,4}|\[?[a-z]+/[a-z_]+\]?)?$"
)


class Form(IntEnum):
    NONE = 0
    FIXED = 1  # year, month, day
    OPEN = 2  # three numbers in an order yet to be settled
    NAMED = 3  # number, month by name, two-digit number
    MONTH = 4  # year, month
    NUMBER = 5  # a serial or a time stamp, as the first part


class Parts(NamedTuple):
    form: int
    first: int = 0
    second: int = 0
    third: int = 0
    minutes: int = 0  # after midnight
    zone: int = NO_ZONE  # minutes ahead of UTC


def is_written_date(cell: str) -> bool:
    """Whether a cell can only be a date, unlike 202401 or 45292."""
    return not re.fullmatch(r"\d*([.,]\d*)?(e0)?", cell) and parts_of(cell).form != Form.NONE


def month_named(label: str) -> int | None:
    return _MONTHS.get(plain(label))


def parts_of_all(cells: pa.Array) -> np.ndarray:
    """`parts_of` each cell, as an array with a row for each part."""
    numbers = _three_numbers(cells)
    if numbers is None:
        each = itertools.chain.from_iterable(map(parts_of, cells.to_pylist()))
        return np.fromiter(each, np.int64).reshape(-1, len(Parts._fields)).T
    forms = np.where(numbers[0] > 99, Form.FIXED, Form.OPEN)
    return np.vstack([forms, numbers, np.zeros_like(forms), np.full_like(forms, NO_ZONE)])


def _three_numbers(cells: pa.Array) -> np.ndarray | None:
    """The quick way, for a column of nothing but dates such as 1/31/2024."""
    first = re.fullmatch(r"\d+([-/.])\d+\1\d+", cells[0].as_py()) if len(cells) else None
    pieces = first and pc.split_pattern(cells, first[1])
    if not pieces or not (np.diff(pieces.offsets) == 3).all() or not pc.all(pc.ascii_is_decimal(pieces.values)).as_py():
        return None
    lengths = np.asarray(pc.binary_length(pieces.values)).reshape(-1, 3)
    if (lengths == 3).any() or lengths.max() > 4 or lengths[:, 1].max() > 2 or lengths.sum(axis=1).max() > 8:
        return None
    return pieces.values.cast(pa.int64()).to_numpy().reshape(-1, 3).T


@lru_cache(maxsize=100_000)  # the files of a folder share their dates
def parts_of(cell: str) -> Parts:
    if len(cell) > 60:
        return Parts(Form.NONE)
    text = unicodedata.normalize("NFKD", cell.casefold())
    text = "".join(c for c in text if not unicodedata.combining(c)).strip(" '=\"")
    if number := re.fullmatch(r"(\d{4,13})(?:[.,]0*)?|(\d{5})[.,]\d+(?:e0)?", text):
        return _digits(number[1] or number[2])
    if re.fullmatch(r"\d{18,19}", text):  # nanoseconds
        return _digits(text[:-6])
    minutes, zone = 0, NO_ZONE
    if time := _TIME.search(text):
        hour, minute, half, utc, sign, zone_hours, zone_minutes = time.groups()
        minutes = 60 * (int(hour) % 12 + 12 * (half == "p") if half else int(hour)) + int(minute)
        if sign or utc:
            zone = (-1 if sign == "-" else 1) * (60 * int(zone_hours or 0) + int(zone_minutes or 0))
        text = text[: time.start()]
    return _day(text)._replace(minutes=minutes, zone=zone)


def _digits(text: str) -> Parts:
    number = int(text)
    if len(text) == 4:
        return Parts(Form.MONTH, number, 12) if 1700 <= number < 2200 else Parts(Form.NONE)
    if len(text) == 6:
        return Parts(Form.MONTH, number // 100, number % 100)
    if len(text) == 8:
        return Parts(Form.FIXED, number // 10_000, number // 100 % 100, number % 100)
    return Parts(Form.NUMBER, number) if len(text) in (5, 9, 10, 12, 13) else Parts(Form.NONE)


def _day(text: str) -> Parts:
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
    if len(numbers) == 1:
        return (
            Parts(Form.MONTH, int(numbers[0]), month) if len(numbers[0]) > 1 else Parts(Form.NONE)
        )  # Dec 2 is a label
    if len(numbers) != 2:
        return Parts(Form.NONE)
    first, last = map(int, numbers)
    if len(numbers[0]) == 4:
        return Parts(Form.FIXED, first, month, last)
    return Parts(Form.FIXED, last, month, first) if len(numbers[1]) == 4 else Parts(Form.NAMED, first, month, last)
