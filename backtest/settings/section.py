"""The base of every section, and the kinds of value that several share."""

import datetime as dt
from typing import Annotated, Any, ClassVar, Literal, get_args

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from backtest.errors import StudyError
from strategies.core import Schema

Period = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]
PERIODS = get_args(Period)


def as_date(value: Any) -> dt.date:
    """A date, from any date type or ISO text. Other spellings are refused, as they may be ambiguous."""
    if isinstance(value, dt.date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value).date()
    try:
        return dt.datetime.fromisoformat(value).date()
    except (TypeError, ValueError):
        raise StudyError(f"{value!r} is not a date; write it like 2020-12-31") from None


Date = Annotated[dt.date, BeforeValidator(as_date)]


class Section(Schema):
    """A table of a study file. Its fields are its keys, and a bad value raises `StudyError`."""

    fault: ClassVar[type[ValueError]] = StudyError


def as_of_date(as_of: object, option: str = "--as-of") -> dt.date | None:
    """The date given to `--as-of` or another option, if any."""
    try:
        return None if as_of is None else as_date(as_of)
    except ValueError as error:
        raise StudyError(f"{option}: {error}") from None
