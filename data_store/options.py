"""How to read a file. Every option overrides one guess; the defaults let the reader decide."""

import codecs
import datetime as dt
import re
import zoneinfo
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from data_store.errors import DataError, suggestion

Kind = Literal[
    "prices",
    "returns",
    "rate",
    "shares",
    "market-cap",
    "membership",
    "groups",
    "fx",
    "index-weights",
    "scores",
    "actions",
]
Frequency = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]

_HUNDREDTHS = {"GBp": "GBp", "GBX": "GBp", "GBx": "GBp", "gbx": "GBp", "ZAc": "ZAc", "ZAC": "ZAc", "zac": "ZAc"}
# How messages write a value of an option that takes any text.
_FREE_VALUES = {"symbol": "[A-Z]{2,}", "currency": "[A-Z]{3}", "timezone": r"\w+/\w+"}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def currency_code(written: str) -> str:
    """A currency's code in capitals; or GBp or ZAc, however pence and cents are written."""
    return _HUNDREDTHS.get(written, written.upper())


class ReadOptions(BaseModel):
    """The reader's options: keywords in Python, keys in a study (`as` for `kind`) and flags on the command line."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True, coerce_numbers_to_str=True)

    kind: Kind = Field(default="prices", alias="as")
    symbol: str | None = Field(default=None, min_length=1)
    layout: Literal["wide", "long", "ohlcv"] | None = None
    column: str | None = None
    date_column: str | None = None
    symbol_column: str | None = None
    header_line: int | None = Field(default=None, ge=1)
    sheet: str | None = None
    table: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    units: Literal["fraction", "percent", "log", "log-percent"] | None = None
    rate_per: Literal["year", "period"] | None = None
    close: Literal["raw", "adjusted"] | None = None
    start: dt.date | None = None
    frequency: Frequency | None = None
    currency: str | None = None

    @field_validator("currency")
    @classmethod
    def _currency_code(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch("[A-Za-z]{3}", value):
            raise ValueError("give a code of three letters, such as USD, or GBp for pence")
        return None if value is None else currency_code(value)

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = _SEPARATOR_NAMES.get(value or "", value)
        if value is not None and (len(value) != 1 or not value.isascii() or value in '"\r\n'):
            raise ValueError("give one character, or tab or space")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if not value:
            return value
        try:
            "a".encode(value)  # unlike a look-up, this refuses codecs that are not for text, such as zlib
        except LookupError:
            raise ValueError("no such encoding; try utf-8, cp1252 or utf-16") from None
        return codecs.lookup(value).name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is None:
            return None
        zones = zoneinfo.available_timezones()
        if value not in zones:
            raise ValueError(f"no such time zone. {suggestion(value, sorted(zones))}")
        return value

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value


class ReadKeywords(TypedDict, total=False):
    """The fields of `ReadOptions` but `kind`, as an editor sees them."""

    symbol: str | None
    layout: Literal["wide", "long", "ohlcv"] | None
    column: str | None
    date_column: str | None
    symbol_column: str | None
    header_line: int | None
    sheet: str | None
    table: str | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    timezone: str | None
    decimal: Literal[".", ","] | None
    separator: str | None
    encoding: str | None
    missing: str | Sequence[str] | None
    units: Literal["fraction", "percent", "log", "log-percent"] | None
    rate_per: Literal["year", "period"] | None
    close: Literal["raw", "adjusted"] | None
    start: dt.date | str | None
    frequency: Frequency | None
    currency: str | None


class DataFile(ReadOptions):
    """A file or folder with options of its own, so that one call can read files of different kinds.

    Parameters
    ----------
    path
        The file, archive or folder.
    kind
        What it holds.
    symbol, layout, column, date_column, symbol_column, header_line, sheet, table
        Where its data is, in place of the reader's guesses. docs/data.md explains each option.
    date_order, timezone, decimal, separator, encoding, missing
        How its cells are written.
    units, rate_per, close, currency
        What its numbers mean.
    start, frequency
        The dates of a table that has none.

    Examples
    --------
    >>> from data_store import DataFile, read_files
    >>> data = read_files(["prices.csv", DataFile(path="sectors.csv", kind="groups")])
    >>> data.groups["TEC1"]
    'Technology'
    """

    path: Path


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    """Validate keyword options; None stands for an option that is not given."""
    try:
        return ReadOptions(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            raise DataError(f"unknown option {name!r}. {suggestion(name, ReadOptions.model_fields)}") from None
        flag = "as" if name == "kind" else name.replace("_", "-")
        raise DataError(f"--{flag} {fault['input']!r}: {fault['msg'].removeprefix('Value error, ')}") from None


def as_keywords(message: str) -> str:
    """A message with the reader's flags respelled for Python: `--date-order dmy` becomes `date_order="dmy"`."""
    for name, field in ReadOptions.model_fields.items():
        flag = (field.alias or name).replace("_", "-")
        choices = _FREE_VALUES.get(name) or "|".join(map(re.escape, _choices(field.annotation)))
        as_typed = r"'[^']*'|\d+|NUMBER|NAME|DATE|KIND"
        message = re.sub(rf"(?<![\w-])--{flag} ({as_typed})(?![\w-])", rf"{name}=\1", message)
        if choices:
            message = re.sub(rf"(?<![\w-])--{flag} ({choices})(?![\w-])", rf'{name}="\1"', message)
        message = re.sub(rf"(?<![\w-])--{flag}(?![\w-])", f"`{name}`", message)
    return message


def _choices(annotation: Any) -> list[str]:
    """The words that an option of this type may be."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in _choices(part)]
