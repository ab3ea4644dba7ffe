"""The blocks that a page is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import pandas as pd

Tone = Literal["plain", "note", "warning"]


@dataclass(frozen=True)
class Text:
    """A paragraph. A note is small and grey; a warning is boxed."""

    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Bullets:
    """A list of sentences, with the tones of `Text`. An empty one is not shown."""

    items: Sequence[str]
    tone: Tone = "plain"


@dataclass(frozen=True)
class Facts:
    """Labels beside their texts, whose line breaks are kept. `code` sets the texts in a fixed-width font."""

    items: Mapping[str, str]
    title: str = ""
    code: bool = False


@dataclass(frozen=True)
class Headlines:
    """A few figures in large type, each under its label."""

    items: Mapping[str, str]


@dataclass(frozen=True)
class Cards:
    """Questions with their answers. `links` gives, for a question, the title of the section that has the detail."""

    items: Mapping[str, Sequence[str]]
    links: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Table:
    """A sortable table that can be saved as CSV. The index is shown unless it only numbers the rows.

    A column named after a statistic, such as `sharpe`, has its label, format and definition already.

    Parameters
    ----------
    formats
        Python formats such as ".2%", by column or one for all.
    labels, definitions
        By column.
    heat
        Shade each number by its sign and size.
    bars
        A column whose numbers get a bar behind them.
    totals
        Rows that stay at the foot: a label and a number for the last column.
    """

    frame: pd.DataFrame
    formats: Mapping[Any, str] | str = field(default_factory=dict)
    _: KW_ONLY
    title: str = ""
    note: str = ""
    labels: Mapping[Any, str] = field(default_factory=dict)
    definitions: Mapping[Any, str] = field(default_factory=dict)
    heat: bool = False
    bars: str | None = None
    totals: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Chart:
    """A Plotly figure, or a list of trace dicts, which may hold NumPy and pandas arrays.

    A trace whose `name` is one of the page's series takes that series' colour and follows the reader's selection.
    A trace dict with `colour_of` takes only the colour, of the series named there.

    Parameters
    ----------
    layout
        Plotly layout keys, over the figure's own.
    name
        What `figure` finds it by, where that is not its title.
    log_switch
        Offer a switch between a linear and a logarithmic y axis.
    centres
        For "x" or "y", the value that traces spread out from. A trace that spreads several times as far as the
        others along the first of them then runs off the chart, which says so, and does not flatten the others.
    """

    figure: Any
    layout: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    title: str = ""
    note: str = ""
    name: str = ""
    height: int = 340
    log_switch: bool = False
    centres: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Sketch:
    """A still line for each of the page's series in `frame`, by date. Unlike a `Chart`, it adds no library."""

    frame: pd.DataFrame
    format: str
    _: KW_ONLY
    title: str = ""
    log: bool = False


@dataclass(frozen=True)
class Row:
    """Blocks two abreast, or one under another on a narrow screen."""

    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Details:
    """Blocks folded away under a title."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Tabs:
    """One panel at a time; all in print. Choosing a label chooses it in every set of tabs that has it.

    `small` panels are printed two abreast.
    """

    panels: Mapping[str, Sequence["Block"]]
    small: bool = False


Block = Text | Bullets | Facts | Headlines | Cards | Table | Chart | Sketch | Row | Details | Tabs


@dataclass(frozen=True)
class Section:
    """A part of the page under a heading, with a link in the bar at the top."""

    title: str
    blocks: Sequence[Block]
    intro: str = ""
