"""Which Trueweight this is, by its source. An editable install's version number stays put while its code changes."""

import hashlib
from pathlib import Path

_PACKAGES = ("backtest", "data_store", "reports", "strategies")


def _code_hash(root: Path) -> str:
    digest = hashlib.sha256()
    files = {file.relative_to(root).as_posix(): file for name in _PACKAGES for file in (root / name).rglob("*.py")}
    for name in sorted(files):
        if files[name].is_file():  # An editor's lock is a link to nowhere.
            digest.update(b"\0".join([name.encode(), files[name].read_bytes().replace(b"\r\n", b"\n"), b""]))
    return digest.hexdigest()


CODE_HASH = _code_hash(Path(__file__).parents[2])
"""Taken on import, as a later edit does not change the code that is running."""
