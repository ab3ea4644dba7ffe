"""The page of a proposal. It is written for the prospect, and only its last section is for the adviser."""

import datetime as dt
from collections.abc import Mapping, Sequence

import pandas as pd

from data_store.core import Finding
from reports import pages
from reports.pages import long_date, typeset

_MONEY = ",.0f"
_FORMATS = {
    **dict.fromkeys(("tax", "gain", "cost", "proceeds"), _MONEY),
    "tracking_error": ".2%",
    "turnover": ".0%",
    "shares": ",.12g",
}
_LABELS = {
    "tax": "Tax now",
    "gain": "Net gain",
    "tracking_error": "Tracking error",
    "turnover": "Share replaced",
    "cost": "Trading cost",
    "asset": "Holding",
    "shares": "Shares",
    "proceeds": "Proceeds",
}
_DEFINITIONS = {
    "tax": "What the sales add to this year's tax. A negative amount is a saving.",
    "gain": "The gains that the sales realise, less their losses.",
    "tracking_error": "How far the account's return is expected to stray from the index's in a typical year.",
    "turnover": "The part of the account's value that is sold and bought anew.",
}
_INTRO = (
    "Selling holdings that have risen brings the account closer to the index, and makes you pay tax on their gains "
    "now. Each choice below pays more tax than the one before, and follows the index more closely."
)
_TRACKING_ERROR = (
    "Tracking error says how closely: with 2%, a year's return is within 2 points of the index's about two years in "
    "three. A gain that is not realised now may still be taxed when you sell later."
)
_ESTIMATE = "These are estimates at the closing prices of that date, and not tax advice."
_ADOPTING = (
    "Paste one choice's lines into the study, and give the holdings to `backtest signal --force`. A budget of gains "
    "applies anew in each calendar year. Delete the `strategy` line once the move is complete."
)


def page(
    account: str,
    date: dt.date,
    value: float,
    unrealised: float,
    tracking_error: float,
    choices: pd.DataFrame,
    sales: Mapping[int, pd.DataFrame],
    lines: Mapping[int, str],
    findings: Sequence[Finding],
    assumptions: Mapping[str, str],
) -> str:
    """The HTML of a proposal, from its attributes."""
    now = {
        "Value": typeset(value, _MONEY),
        "Gains not yet taxed": typeset(unrealised, _MONEY),
        "Tracking error now": typeset(tracking_error, ".2%"),
    }
    overview: list[pages.Block] = [
        pages.Headlines(now),
        pages.Text(_INTRO),
        _table(choices),
        pages.Text(_TRACKING_ERROR, "note"),
        _chart(choices, tracking_error),
        pages.Facts(assumptions, "What the tax assumes"),
        pages.Text(_ESTIMATE, "note"),
    ]
    panels = {f"Choice {number}": [_sales(table, choices.loc[number])] for number, table in sales.items()}
    for_adviser: list[pages.Block] = [
        pages.Bullets([finding.message for finding in findings if finding.is_warning], "warning"),
        pages.Text(_ADOPTING),
        pages.Facts({f"Choice {number}": text for number, text in lines.items()}, code=True),
        pages.Bullets([finding.message for finding in findings if not finding.is_warning], "note"),
    ]
    sections = [
        pages.Section("Your choices", overview),
        pages.Section("Largest sales", [pages.Tabs(panels, small=True)]),
        pages.Section("For the adviser", for_adviser),
    ]
    return pages.page(f"Proposal for {account}", sections, subtitle=f"At the prices of {long_date(date)}")


def _table(frame: pd.DataFrame, title: str = "") -> pages.Table:
    return pages.Table(frame, _FORMATS, title=title, labels=_LABELS, definitions=_DEFINITIONS)


def _chart(choices: pd.DataFrame, tracking_error: float) -> pages.Chart:
    hover = "%{text}<br>Tax now: %{x}<br>Tracking error: %{y}<extra></extra>"
    moves = {
        "x": choices["tax"],
        "y": choices["tracking_error"],
        "text": [str(number) for number in choices.index],
        "mode": "lines+markers+text",
        "textposition": "top right",
        "marker": {"size": 9},
        "cliponaxis": False,
        "hovertemplate": "Choice " + hover,
    }
    staying = {
        "x": [0],
        "y": [tracking_error],
        "text": ["As it is"],
        "mode": "markers+text",
        "textposition": "middle right",
        "marker": {"size": 9, "color": pages.MUTED, "symbol": "diamond"},
        "cliponaxis": False,
        "hovertemplate": hover,
    }
    layout = {
        "xaxis": pages.Axis("Tax now", _MONEY).layout(),
        "yaxis": pages.Axis("Tracking error, a year", ".2%", from_zero=True).layout(),
        "showlegend": False,
    }
    return pages.Chart([moves, staying], layout, title="Tax now against tracking error", height=320)


def _sales(sales: pd.DataFrame, choice: pd.Series) -> pages.Block:
    if sales.empty:
        return pages.Text("Nothing is sold.")
    title = f"Tax of {typeset(choice['tax'], _MONEY)}, tracking error of {typeset(choice['tracking_error'], '.2%')}"
    return _table(sales.set_index("asset"), title)
