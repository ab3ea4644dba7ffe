"""Colours, as the CSS variables of page.css, so that charts follow dark mode."""

from collections.abc import Sequence

INK = "var(--ink)"
MUTED = "var(--muted)"
ACCENT = "var(--series-0)"
POSITIVE = "var(--positive)"
NEGATIVE = "var(--negative)"
DIVERGING = [[0, NEGATIVE], [0.5, "var(--wash)"], [1, POSITIVE]]
SEQUENTIAL = [[0, "var(--wash)"], [0.45, "var(--midway)"], [1, "var(--deepest)"]]
# For the parts of a whole (assets, groups, kinds of cost), so that none is mistaken for a strategy.
PARTS = tuple(f"var(--part-{number})" for number in range(11))

COLOURS = 8
DASHES = ("solid", "dash", "dot", "dashdot")
SYMBOLS = ("circle", "diamond", "square", "triangle-up")


def style(position: int) -> dict[str, str]:
    """The colour, dash and marker of the series at this position.

    Few colours can be told apart by every reader, so after eight they come round with another dash and marker.
    """
    lap = position // COLOURS % len(DASHES)
    return {"colour": f"var(--series-{position % COLOURS})", "dash": DASHES[lap], "symbol": SYMBOLS[lap]}


def styles(series: Sequence[str], benchmark: str | None) -> dict[str, dict[str, str]]:
    """The style of each of a page's series, by name. The benchmark is grey."""
    found = {str(name): style(position) for position, name in enumerate(series)}
    if benchmark is not None:
        found[benchmark] = {"colour": "var(--benchmark)", "dash": "solid", "symbol": "x"}
    return found
