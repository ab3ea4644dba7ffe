"""What an account held before its first recorded transactions, which is where its book opens."""

import datetime as dt
from dataclasses import dataclass

from backtest.errors import StudyError
from backtest.live.accounts.bookkeeper import begins_empty
from backtest.live.accounts.exports import Exports, standing_exports
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import UNNAMED, AccountHistory, StatedHoldings, TradeList, Transaction
from backtest.study.file import Study
from data_store.core import Finding


@dataclass(frozen=True)
class Openings:
    """Finds the opening of an account's book. `given` are the holdings of `--opening`."""

    study: Study
    journal: AccountJournal
    given: Exports

    def needed_for(
        self, name: str, history: AccountHistory, rows: list[Transaction], findings: list[Finding]
    ) -> StatedHoldings | None:
        """The opening to record with these rows; None if the book has the right one already."""
        start = min(row.date for row in rows)
        given = self._in_exports(name, self.given, start)
        if not history.holdings:
            return self._unless_void(given or self._found(name, rows, findings), history)
        if given is None:
            return None

        first = history.holdings[0]
        goes_further_back = given.date < first.date or (given.date == first.date and first.is_implied)
        if goes_further_back and not given.says_the_same(first):
            return self._unless_void(given, history)
        text = f"{name}: its book is open already, so --opening is not used; to replace its opening, void {first.id}"
        findings.append(Finding.note("opening_unused", text))
        return None

    def _unless_void(self, opening: StatedHoldings, history: AccountHistory) -> StatedHoldings:
        for each in history.void_holdings:
            if each.says_the_same(opening) and not opening.is_implied:
                raise StudyError(
                    f"the holdings that would open the book of '{opening.account}' are those of {each.id}, which is "
                    f"void: give the right ones with --opening FILE, or void {history.corrections.voids[each.id].id}"
                )
        return opening

    def _found(self, name: str, rows: list[Transaction], findings: list[Finding]) -> StatedHoldings:
        """Those of the signal that the first trade answers; or `[live] holdings`; or none, before a deposit."""
        start = min(row.date for row in rows)
        signals = [each for each in self.journal.trade_lists(name) if each.export and not each.is_cancelled]
        if signals:
            first_trade = min((row.date for row in rows if row.is_trade), default=start)
            date = max((each.date for each in signals if each.date <= first_trade), default=signals[0].date)
            return _holdings_behind([each for each in signals if each.date == date], rows, findings)

        standing = self._in_exports(name, standing_exports(self.study) or Exports(), start)
        if standing is not None:
            return standing
        if begins_empty(rows):
            return StatedHoldings(name, start, {}, 0.0)
        whose = "the account" if name == UNNAMED else f"'{name}'"
        raise StudyError(
            f"the journal does not know what {whose} held before these fills: give those holdings with --opening FILE"
        )

    def _in_exports(self, name: str, exports: Exports, start: dt.date) -> StatedHoldings | None:
        """An account's holdings among these exports. One that has no date of its own is from before the rows."""
        exports.require_lone_account_readable()
        if name in exports.names:
            export = exports.get(name)
        elif len(exports.names) == 1 and (exports.anonymous or name == UNNAMED):
            export = exports.get(exports.names[0])
        else:
            return None
        return export.as_entry(name, export.own_date or start, self.study.settings.data)


def _holdings_behind(signals: list[TradeList], rows: list[Transaction], findings: list[Finding]) -> StatedHoldings:
    """The holdings of a date's last signal. The others may have been drafts, or other clients' under no name."""
    last = signals[-1]
    assert last.export is not None
    if any(each.export and not each.export.says_the_same(last.export) for each in signals):
        ordered = {order["asset"]: order["shares"] for order in last.orders}
        if not all(ordered.get(row.symbol, 0) / row.shares >= 1 for row in rows if row.is_trade):
            raise StudyError(
                f"the signals of {last.date} were made from different holdings of '{last.account}', and these "
                "fills do not fit the last: give the holdings before them with --opening FILE"
            )
        text = f"{last.account}: of the holdings given for {last.date}, the last are taken"
        findings.append(Finding.note("several_openings", text))
    return last.export
