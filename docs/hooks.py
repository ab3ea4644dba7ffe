"""What MkDocs does to a page before it builds the site."""

import re

_NAMED_FENCE = re.compile(r"^```(\w+) (\S+)$", re.MULTILINE)


def on_page_markdown(markdown: str, **_: object) -> str:
    """Move a file's name from its fence to a line above it. Python-Markdown does not take a named fence for one."""
    return _NAMED_FENCE.sub(r"`\2`:\n\n```\1", markdown)
