"""What an account's earlier orders say about its next ones."""

from collections.abc import Mapping

from backtest.live.journal.rows import Ticket
from backtest.live.real import Real

_STANDING = "is still under [live.accounts]: delete it once it is made"


def untraded(account: Real, previous: Ticket) -> list[str]:
    """Orders from holdings that were not brought up to date would repeat trades already made."""
    found = account.reconciled
    if found.kept_since is not None and found.statement is None:
        fills = [fill for fill in account.history.fills if fill.symbol and fill.date >= previous.date]
        if not fills and all(each.date <= previous.date for each in account.history.statements):
            return [f"no fill is recorded for the orders of {previous.date}: give them to `backtest fills`"]
    elif previous.shares is not None and _rounded(previous.shares) == _rounded(account.book.shares):
        return [f"the holdings are as they were before the orders of {previous.date}: update the file"]
    return []


def unsettled(account: Real, previous: Ticket, standing: float) -> list[str]:
    """A deposit that earlier orders counted on must be counted once: not again, and not never.

    `standing` is the one that the study gives the account.
    """
    amount, found, history = previous.deposit, account.reconciled, account.history
    what = f"the {'deposit' if amount > 0 else 'withdrawal'} of {abs(amount):,.2f} in the orders of {previous.date}"
    flows = [fill for fill in history.fills if not fill.symbol and fill.number > previous.through]
    if amount and amount == standing:
        arrived = previous.statement is not None and (account.book.cash - previous.statement.cash) / amount > 0.5
        traded = _rounded(previous.shares or {}) != _rounded(account.book.shares)
        told = previous.is_held and any(_STANDING in each for each in previous.review)
        return [f"{what} {_STANDING}"] if flows or arrived or traded or told else []
    if not amount or found.kept_since is None or found.statement is not None:
        return []
    if flows or any(each.date > previous.date for each in history.statements) or account.keys.deposit == amount:
        return []
    return [f"{what} is not recorded: give it to `backtest fills`, as a row whose symbol is CASH"]


def _rounded(shares: Mapping[str, float]) -> dict[str, float]:
    return {name: round(count, 6) for name, count in shares.items()}
