"""Commands that a person can paste into this system's shell."""

import re
import shlex
import sys

_PLAIN_ON_WINDOWS = re.compile(r"[\w+:./\\-]+")


def quoted(word: object) -> str:
    """One word of a command. The shells of Windows take only double quotes."""
    text = str(word)
    if sys.platform != "win32":
        return shlex.quote(text)
    if _PLAIN_ON_WINDOWS.fullmatch(text):
        return text
    return '"' + text.replace('"', '\\"') + '"'
