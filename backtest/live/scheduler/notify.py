"""Sending the journal's notices through Apprise. Addresses hold secrets, so they are only ever named by number."""

import datetime as dt
import logging
import os
from typing import Any

from backtest.errors import StudyError
from backtest.live.scheduler.journal import EVERY_ADDRESS, Journal

RETRY_FOR = dt.timedelta(days=7)
log = logging.getLogger(__name__)


def addresses(variable: str) -> list[str]:
    return os.environ.get(variable, "").split()


def deliver(journal: Journal, variable: str, now: dt.datetime) -> bool:
    """Send each waiting notice to the addresses that have not had it. Returns whether none is left waiting."""
    if not addresses(variable):
        return True
    senders, down = _senders(variable), set()
    for number, notice, reached in journal.undelivered(now - RETRY_FOR):
        for place, sender in senders.items():
            # An address that fails gets nothing newer, so its messages stay in order.
            if place in reached or place in down:
                continue
            if sender.notify(body=notice.body, title=notice.title, notify_type=notice.kind, body_format="text"):
                journal.delivered(number, place)
                reached.add(place)
            else:
                down.add(place)
                why = "did not take it" if len(sender) else "is not one that Apprise knows"
                log.warning("not delivered: %s; address %d in %s %s", notice.title, place, variable, why)
        if reached >= senders.keys():
            journal.delivered(number, EVERY_ADDRESS)
            log.info("announced: %s", notice.title)
    return not down


def check_addresses(variable: str) -> None:
    """Say at the start, and not on the day of a signal, that an address cannot work."""
    for place, sender in _senders(variable).items():
        if not len(sender):
            raise StudyError(f"address {place} in {variable} is not one that Apprise knows: correct it")


def _senders(variable: str) -> dict[int, Any]:
    try:
        import apprise
    except ImportError:
        raise StudyError(f"{variable} is set, and sending needs Apprise: run `pip install apprise`") from None
    for name in ("apprise", "urllib3", "requests"):  # Their messages quote addresses.
        logging.getLogger(name).handlers, logging.getLogger(name).propagate = [logging.NullHandler()], False
    return {place: apprise.Apprise(address) for place, address in enumerate(addresses(variable), start=1)}
