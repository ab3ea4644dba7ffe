"""The value of one subset under all linear, leverage and turnover limits, by principal pivoting.

This only steers the search; the weights that are traded come from the optimiser. Rows are elastic: breaking one by v
costs v²/ε. So an infeasible subset has a value too, and prices that point toward feasible ones.

The optimality conditions [Q C'; C −εI]·(w, y) = (q, totals) have a line for each member and then for each row, and
each line has an input and an output. A swept member is free: q goes in and w comes out. A swept row binds: its end
goes in and its price y comes out. Lines that are not swept run the other way.
"""

from typing import NamedTuple

import numpy as np

from strategies.sparse.compiled import EMPTY, NEVER, inner
from strategies.sparse.compiled.matrix import entry_of, subtract
from strategies.sparse.model import Model

STEP = 1e-12
"""Far enough from a kink to be on one side of it."""
_ELASTICITY = 1e-8
_TOLERANCE = 1e-8
_MOST_PIECES = 12

# What is kept for each line. REST is its input when at neither end: q for a member, 0 for a row. NEAR is a weight
# that marks a member's piece: the stretch between kinks on which every distance is linear.
_LOW, _HIGH, _REST, _INPUT, _OUTPUT, _SWEPT, _NEAR = range(7)


class Subset(NamedTuple):
    """The asset and the weight in each slot, and the price of each row and distance."""

    members: np.ndarray
    weights: np.ndarray
    prices: np.ndarray


class System(NamedTuple):
    """Work space for the optimality conditions of the largest subset."""

    table: np.ndarray
    lines: np.ndarray
    slots: np.ndarray
    """The slot of each member's line."""
    assets: np.ndarray
    """The asset that was last in each slot."""
    covariances: np.ndarray
    """Q among those assets. One subset differs from the last in a slot or two, so most of it is kept."""


def empty_system(slots: int, rows: int) -> System:
    lines = slots + rows
    return System(
        table=np.zeros((lines, lines)),
        lines=np.zeros((7, lines)),
        slots=np.zeros(slots, dtype=np.int64),
        assets=np.full(slots, EMPTY, dtype=np.int64),
        covariances=np.zeros((slots, slots)),
    )


@inner
def _seat(model: Model, system: System, slot: int, asset: int) -> None:
    """Put `asset` in a slot, with its covariances."""
    system.assets[slot] = asset
    for other in range(len(system.assets)):
        if system.assets[other] != EMPTY:
            system.covariances[slot, other] = entry_of(model, asset, system.assets[other])
            system.covariances[other, slot] = entry_of(model, system.assets[other], asset)


@inner
def kink_slope(centres: np.ndarray, prices: np.ndarray, asset: int, weight: float) -> float:
    """What the leverage and turnover limits charge for a little more of an asset, at this weight."""
    first = len(prices) - len(centres)
    slope = 0.0
    for distance in range(len(centres)):
        slope += prices[first + distance] * (1.0 if weight >= centres[distance, asset] else -1.0)
    return slope


@inner
def _exchange(table: np.ndarray, lines: np.ndarray, size: int, line: int, value: float) -> None:
    """Swap a line's input with its output, and set the new input."""
    pivot = table[line, line]
    for other in range(size):
        if other != line:
            share = table[other, line] / pivot
            subtract(table[other, :size], share, table[line])
            table[other, line] = share
    for other in range(size):
        table[line, other] /= -pivot
    table[line, line] = 1 / pivot
    lines[_SWEPT, line] = 1 - lines[_SWEPT, line]
    lines[_INPUT, line] = value


@inner
def _set_up(model: Model, system: System, count: int) -> None:
    """Write the conditions for `count` members, with each kept on its piece."""
    table, lines, slots, assets, covariances = system
    rows = model.rows
    centres = model.centres
    first_distance = count + len(rows)
    size = first_distance + len(centres)

    # The lines of the rows, and then of the distances.
    for line in range(count, size):
        lines[_REST, line] = 0.0
        if line < first_distance:
            lines[_LOW, line] = model.row_ends[0, line - count]
            lines[_HIGH, line] = model.row_ends[1, line - count]
        else:
            lines[_LOW, line] = -NEVER
            lines[_HIGH, line] = model.slack[line - first_distance]
        for other in range(count, size):
            table[line, other] = -_ELASTICITY if line == other else 0.0

    # The lines of the members.
    for line in range(count):
        asset = assets[slots[line]]
        side = len(model.floors) - 1 if lines[_NEAR, line] < 0 else 0
        low = model.floors[side, asset]
        high = model.ceilings[side, asset]
        near = min(max(lines[_NEAR, line], low), high)
        for other in range(count):
            table[line, other] = covariances[slots[line], slots[other]]
        for row in range(len(rows)):
            table[line, count + row] = table[count + row, line] = rows[row, asset]
        for distance in range(len(centres)):
            centre = centres[distance, asset]
            if near >= centre:
                sign = 1.0
                low = max(low, centre)
            else:
                sign = -1.0
                high = min(high, centre)
            table[line, first_distance + distance] = table[first_distance + distance, line] = sign
            lines[_HIGH, first_distance + distance] += abs(centre) + sign * centre
        lines[_LOW, line] = low
        lines[_HIGH, line] = high
        lines[_NEAR, line] = near
        lines[_REST, line] = model.vectors[0, asset]


@inner
def _sweep_guesses(table: np.ndarray, lines: np.ndarray, count: int, size: int) -> int:
    """Sweep each member that is guessed to be free, and each row that is guessed to bind. Returns how many."""
    swept = 0
    for line in range(size):
        guess = lines[_OUTPUT, line]
        low = lines[_LOW, line]
        high = lines[_HIGH, line]
        lines[_SWEPT, line] = 0.0
        if line < count:
            lines[_INPUT, line] = min(max(guess, low), high)
            value = lines[_REST, line]
            wanted = low < guess < high
        else:
            lines[_INPUT, line] = 0.0
            value = high if guess > 0 else low
            wanted = guess != 0 and value > -NEVER
        if wanted:
            _exchange(table, lines, size, line, value)
            swept += 1
    return swept


@inner
def _pivot(table: np.ndarray, lines: np.ndarray, count: int, size: int) -> int:
    """From the guesses in the outputs, exchange wrong lines until none is left. Returns passes made, or −1."""
    passes = _sweep_guesses(table, lines, count, size)
    for turn in range(20 * size):
        worst = _TOLERANCE
        chosen = -1
        value = 0.0
        for line in range(size):
            low = lines[_LOW, line]
            high = lines[_HIGH, line]
            output = 0.0
            for other in range(size):
                output += table[line, other] * lines[_INPUT, other]
            lines[_OUTPUT, line] = output

            if (lines[_SWEPT, line] == 1) == (line < count):
                # A free member or a slack row is wrong if it is beyond an end.
                fault = max(low - output, output - high)
                target = low if output < low else high
            else:
                # One that is held at an end is wrong if it would rather move inward.
                slope = output - lines[_REST, line] if line < count else -output
                fault = slope if lines[_INPUT, line] == high else -slope
                if low >= high:
                    fault = 0.0
                target = lines[_REST, line]

            # Taking the worst line is quickest but can cycle; taking the first cannot (Murty's rule).
            if fault > worst and (chosen < 0 or turn < 3 * size):
                worst = fault
                chosen = line
                value = target
        if chosen < 0:
            return passes + 2 * turn + 4
        _exchange(table, lines, size, np.int64(chosen), value)
    return -1


@inner
def _cross_kinks(model: Model, system: System, prices: np.ndarray, count: int) -> bool:
    """Move each member that presses on a kink harder than the kink's price to the piece beyond. Returns whether any."""
    lines = system.lines
    crossed = False
    for line in range(count):
        asset = system.assets[system.slots[line]]
        near = lines[_NEAR, line]
        side = len(model.floors) - 1 if near < 0 else 0
        slope = lines[_OUTPUT, line] - lines[_REST, line]
        beyond = lines[_INPUT, line] + (-STEP if slope > 0 else STEP)
        if not lines[_SWEPT, line] and model.floors[side, asset] < beyond < model.ceilings[side, asset]:
            toll = kink_slope(model.centres, prices, asset, beyond) - kink_slope(model.centres, prices, asset, near)
            if abs(slope) > abs(toll) + _TOLERANCE:
                lines[_NEAR, line] = beyond
                crossed = True
    return crossed


@inner
def value_subset(model: Model, system: System, at: Subset) -> tuple[float, int | np.int64]:
    """The least objective on the members, and the arithmetic spent. Improves the guessed weights and prices."""
    table, lines, slots, assets, covariances = system
    members, weights, prices = at

    # The guesses go in the outputs: a line for each filled slot, and then one for each price.
    count = np.int64(0)
    for slot in range(len(members)):
        if members[slot] != EMPTY:
            if assets[slot] != members[slot]:
                _seat(model, system, slot, members[slot])
            slots[count] = slot
            lines[_NEAR, count] = weights[slot]
            lines[_OUTPUT, count] = weights[slot]
            count += 1
    for row in range(len(prices)):
        lines[_OUTPUT, count + row] = prices[row]
    size = count + len(prices)

    # Solve on the members' pieces, until none crosses to another.
    passes = 0
    for _ in range(_MOST_PIECES):
        _set_up(model, system, count)
        made = _pivot(table, lines, count, size)
        if made < 0:
            return NEVER, 40 * size * size * size
        passes += made
        for row in range(len(prices)):
            prices[row] = lines[_OUTPUT, count + row] = lines[_OUTPUT, count + row] * lines[_SWEPT, count + row]
        crossed = len(model.centres) > 0 and _cross_kinks(model, system, prices, count)
        for line in range(count):
            lines[_OUTPUT, line] = lines[_OUTPUT if lines[_SWEPT, line] else _INPUT, line]
        if not crossed:
            break

    # Copy the weights back, and add up w'Qw − 2q'w and what the broken rows cost.
    value = model.constant
    line = 0
    for slot in range(len(members)):
        if members[slot] != EMPTY:
            weights[slot] = lines[_OUTPUT, line]
            slope = -2 * lines[_REST, line]
            for other in range(count):
                slope += covariances[slot, slots[other]] * lines[_OUTPUT, other]
            value += slope * weights[slot]
            line += 1
    for row in range(len(prices)):
        value += _ELASTICITY * prices[row] * prices[row]
    return value, passes * size * (size + 30)
