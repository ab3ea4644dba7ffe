"""The value of one subset under all linear, leverage and turnover limits, by principal pivoting.

This only steers the search; the weights that are traded come from the optimiser. Rows are elastic: breaking one by v
costs v²/ε. So an infeasible subset has a value too, and prices that point toward feasible ones.

The optimality conditions [Q C'; C −εI]·(w, y) = (q, totals) have a line for each member and then for each row, and
each line has an input and an output. A swept member is free: q goes in and w comes out. A swept row binds: its end
goes in and its price y comes out. Lines that are not swept run the other way.

One subset differs from the last in a member or two. So the swept table is kept, and only their lines are swept again.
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
_ACCURATE = 1e-9
"""A table that misses the conditions by more has gathered too much rounding, and is swept afresh."""

# What is kept for each line. REST is its input when at neither end: q for a member, 0 for a row. NEAR is a weight
# that marks a member's piece: the stretch between kinks on which every distance is linear. STALE marks a line
# that has changed since the table was swept. LEFT and RIGHT are work space for the two sides of the conditions.
_LOW, _HIGH, _REST, _INPUT, _OUTPUT, _SWEPT, _NEAR, _STALE, _LEFT, _RIGHT = range(10)


class Subset(NamedTuple):
    """The asset and the weight in each slot, and the price of each row and distance."""

    members: np.ndarray
    weights: np.ndarray
    prices: np.ndarray


class System(NamedTuple):
    """Work space for the optimality conditions of the largest subset."""

    conditions: np.ndarray
    table: np.ndarray
    """The conditions, as swept."""
    tabled: np.ndarray
    """The asset of each member's line in the table, and then `EMPTY`."""
    lines: np.ndarray
    slots: np.ndarray
    """The slot of each member's line."""
    assets: np.ndarray
    """The asset that was last in each slot."""
    covariances: np.ndarray
    """Q among those assets."""


def empty_system(slots: int, rows: int) -> System:
    lines = slots + rows
    return System(
        conditions=np.zeros((lines, lines)),
        table=np.zeros((lines, lines)),
        tabled=np.full(slots, EMPTY, dtype=np.int64),
        lines=np.zeros((10, lines)),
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
def _dot(first: np.ndarray, second: np.ndarray, size: int) -> float:
    total = 0.0
    for place in range(size):
        total += first[place] * second[place]
    return total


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
    """Write the conditions for `count` members, with each kept on its piece, and mark the lines that change."""
    conditions, _, tabled, lines, slots, assets, covariances = system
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
            conditions[line, other] = -_ELASTICITY if line == other else 0.0

    # The lines of the members.
    for line in range(count):
        asset = assets[slots[line]]
        side = len(model.floors) - 1 if lines[_NEAR, line] < 0 else 0
        low = model.floors[side, asset]
        high = model.ceilings[side, asset]
        near = min(max(lines[_NEAR, line], low), high)
        lines[_STALE, line] = asset != tabled[line]
        for other in range(count):
            conditions[line, other] = covariances[slots[line], slots[other]]
        for row in range(len(rows)):
            conditions[line, count + row] = conditions[count + row, line] = rows[row, asset]
        for distance in range(len(centres)):
            centre = centres[distance, asset]
            if near >= centre:
                sign = 1.0
                low = max(low, centre)
            else:
                sign = -1.0
                high = min(high, centre)
            if conditions[line, first_distance + distance] != sign:
                lines[_STALE, line] = True
            conditions[line, first_distance + distance] = conditions[first_distance + distance, line] = sign
            lines[_HIGH, first_distance + distance] += abs(centre) + sign * centre
        lines[_LOW, line] = low
        lines[_HIGH, line] = high
        lines[_NEAR, line] = near
        lines[_REST, line] = model.vectors[0, asset]


@inner
def _sweep_guesses(table: np.ndarray, lines: np.ndarray, count: int, size: int) -> int:
    """Leave swept the members that are guessed to be free, and the rows that are guessed to bind. Returns how many."""
    swept = 0
    for line in range(size):
        guess = lines[_OUTPUT, line]
        low = lines[_LOW, line]
        high = lines[_HIGH, line]
        if line < count:
            wanted = low < guess < high
            value = lines[_REST, line] if wanted else min(max(guess, low), high)
        else:
            end = high if guess > 0 else low
            wanted = guess != 0 and end > -NEVER
            value = end if wanted else 0.0
        if wanted != (lines[_SWEPT, line] == 1):
            _exchange(table, lines, size, line, value)
        lines[_INPUT, line] = value
        swept += wanted
    return swept


@inner
def _replace_line(system: System, size: int, line: int) -> None:
    """Write a line that is not swept into the table, as the sweeps of the other lines would have left it."""
    table = system.table
    swept = system.lines[_SWEPT]
    entries = system.conditions[line]
    for other in range(size):
        if other != line:
            entry = 0.0 if swept[other] else entries[other]
            for place in range(size):
                entry -= table[other, place] * swept[place] * entries[place]
            table[other, line] = entry
            table[line, other] = -entry if swept[other] else entry
    pivot = entries[line]
    for place in range(size):
        pivot -= table[line, place] * swept[place] * entries[place]
    table[line, line] = pivot


@inner
def _is_accurate(system: System, size: int) -> bool:
    """Whether the table's outputs, with its inputs, meet the conditions."""
    lines = system.lines
    for line in range(size):
        output = _dot(system.table[line], lines[_INPUT], size)
        lines[_LEFT, line] = output if lines[_SWEPT, line] else lines[_INPUT, line]
        lines[_RIGHT, line] = lines[_INPUT, line] if lines[_SWEPT, line] else output
    worst = 0.0
    for line in range(size):
        worst = max(worst, abs(_dot(system.conditions[line], lines[_LEFT], size) - lines[_RIGHT, line]))
    return worst < _ACCURATE


@inner
def _tabulate(system: System, count: int, size: int) -> int:
    """Sweep the conditions as guessed, from the last table if that had as many members. Returns how many are swept."""
    conditions, table, tabled, lines, slots, assets, _ = system
    count_before = 0
    for line in range(len(tabled)):
        count_before += tabled[line] != EMPTY
        tabled[line] = assets[slots[line]] if line < count else EMPTY

    if 0 < count == count_before:
        # The rows are swept back first, as a member that they pin down has no pivot to speak of.
        for line in range(size - 1, -1, -1):
            if lines[_SWEPT, line] and (line >= count or lines[_STALE, line]):
                _exchange(table, lines, size, line, 0.0)
        for line in range(count):
            if lines[_STALE, line]:
                _replace_line(system, size, line)
        swept = _sweep_guesses(table, lines, count, size)
        if _is_accurate(system, size):
            return swept

    for line in range(size):
        lines[_SWEPT, line] = 0.0
        for other in range(size):
            table[line, other] = conditions[line, other]
    return _sweep_guesses(table, lines, count, size)


@inner
def _pivot(system: System, count: int, size: int) -> int:
    """From the guesses in the outputs, exchange wrong lines until none is left.

    Returns the passes that this takes from a table with nothing swept, or −1 if it does not end.
    """
    table = system.table
    lines = system.lines
    passes = _tabulate(system, count, size)
    for turn in range(20 * size):
        worst = _TOLERANCE
        chosen = -1
        value = 0.0
        for line in range(size):
            low = lines[_LOW, line]
            high = lines[_HIGH, line]
            output = _dot(table[line], lines[_INPUT], size)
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
    """The least objective on the members, and the arithmetic that it takes afresh. Improves the guesses in `at`."""
    lines = system.lines
    slots = system.slots
    assets = system.assets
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
        made = _pivot(system, count, size)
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
                slope += system.covariances[slot, slots[other]] * lines[_OUTPUT, other]
            value += slope * weights[slot]
            line += 1
    for row in range(len(prices)):
        value += _ELASTICITY * prices[row] * prices[row]
    return value, passes * size * (size + 30)
