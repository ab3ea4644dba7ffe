"""Accounts' names as the names of folders. A name comes from a broker's file, so it may be anything."""

import re
import unicodedata
from collections.abc import Iterable

_FORBIDDEN = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|%]|^[. ]|[. ]$')
"""What some system forbids, drops or hides; and the percent sign, which stands in for those."""
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM[0-9]|LPT[0-9]) *(\.|$)", re.IGNORECASE)
"""Windows takes these for devices, whatever follows a dot."""
_LONGEST_BYTES = 80
"""Escaped, a name this long still fits in the 255 bytes that disks allow."""


def folder_names(names: Iterable[str]) -> list[str]:
    """A folder for each name, on any system: the name itself where that can be.

    A forbidden character is written as in a web address, "/" as "%2F". Names that a disk would take for the same,
    such as "Ann" and "ann", are numbered from the second on.
    """
    folders = []
    taken = set()
    for name in names:
        stem = _escaped(name.encode()[:_LONGEST_BYTES].decode(errors="ignore"))
        folder = stem
        count = 1
        while _as_a_disk_sees(folder) in taken:
            count += 1
            folder = f"{stem} ({count})"
        taken.add(_as_a_disk_sees(folder))
        folders.append(folder)
    return folders


def _escaped(name: str) -> str:
    escaped = _FORBIDDEN.sub(lambda found: _percent(found[0]), name)
    if _DEVICE.match(escaped):
        return _percent(escaped[0]) + escaped[1:]
    return escaped or "%"


def _percent(character: str) -> str:
    return f"%{ord(character):02X}"


def _as_a_disk_sees(folder: str) -> str:
    return unicodedata.normalize("NFC", folder).casefold()
