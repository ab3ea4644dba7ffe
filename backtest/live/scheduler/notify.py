"""Sending the journal's notices through Apprise. Addresses hold secrets, so they are only ever named by number."""

import datetime as dt
import logging
import os
import re
from typing import Any

from backtest.errors import StudyError
from backtest.live.journal.schedule import EVERY_ADDRESS, Journal, Notice

RETRY_FOR = dt.timedelta(days=7)
_SHORT = 1500
"""Characters that nearly every service takes, whatever limit Apprise knows it by."""
_CUT = "\n[Cut short: see the signal's files or the log.]"
# As Apprise reads a list. A comma that no address follows belongs to the address, as in `?to=a,b`.
_SEPARATOR = re.compile(r"[\s,;]+(?=[A-Za-z0-9]+://|$)|\s+")
log = logging.getLogger(__name__)


def addresses(variable: str) -> list[str]:
    return [address for address in _SEPARATOR.split(os.environ.get(variable, "")) if address]


class Notifier:
    """One study's sender. It remembers what it has sent, for when the journal cannot."""

    def __init__(self) -> None:
        self._sent: set[tuple[str, int]] = set()

    def deliver(self, journal: Journal, variable: str, now: dt.datetime) -> bool:
        """Send each waiting notice to the addresses that have not had it. Returns whether none is left waiting."""
        if not addresses(variable):
            return True
        senders = _senders(variable)
        done = True
        for number, notice, reached in journal.undelivered(now - RETRY_FOR):
            for place, sender in senders.items():
                if place not in reached and self._send(notice, sender, place, variable):
                    journal.delivered(number, place)
                    reached.add(place)
            if reached >= senders.keys():
                journal.delivered(number, EVERY_ADDRESS)
                log.info("announced: %s", notice.title)
            else:
                done = False
        return done

    def send_unrecorded(self, notice: Notice, variable: str) -> None:
        """Send a notice that the journal could not take."""
        if not addresses(variable):
            return
        for place, sender in _senders(variable).items():
            self._send(notice, sender, place, variable)

    def _send(self, notice: Notice, sender: Any, place: int, variable: str) -> bool:
        if (notice.about, place) in self._sent:
            return True
        # A service that refuses a long message does not say why, so shorter ones are tried.
        limits = [len(notice.title + notice.body), _SHORT]
        limits += [min(service.body_maxlen, _SHORT) for service in sender]
        for body in dict.fromkeys(_shortened(notice.body, limit - len(notice.title)) for limit in limits):
            if sender.notify(body=body, title=notice.title, notify_type=notice.kind, body_format="text"):
                self._sent.add((notice.about, place))
                return True
        why = "did not take it" if len(sender) else "is not one that Apprise knows"
        log.warning("not delivered: %s; address %d in %s %s", notice.title, place, variable, why)
        return False


def _shortened(body: str, length: int) -> str:
    """Cut between lines, so that no order loses a digit. A first line that is too long is cut between words."""
    if len(body) <= length:
        return body
    start = body[: max(length - len(_CUT) - len("\r\n"), 0)]  # Some services get the title as a first line.
    return (start.rpartition("\n")[0] or start.rpartition(" ")[0]) + _CUT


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
        library_log = logging.getLogger(name)
        library_log.handlers = [logging.NullHandler()]
        library_log.propagate = False
    return {place: apprise.Apprise(address) for place, address in enumerate(addresses(variable), start=1)}
