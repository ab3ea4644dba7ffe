"""`backtest strategies`: the built-in strategies and their keys, as their own classes describe them."""

import inspect
import json
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from backtest.cli.terminal import print_listing, say
from backtest.errors import StudyError

_OTHERS = {"FILE.py:NAME": "A function of your own.", "skfolio:NAME": "One of skfolio's optimisers."}
_SHARED_BY = 4
"""A key that this many strategies have is listed once, as a shared one."""


def strategies(name: Annotated[str | None, typer.Argument(help="Explain this strategy's keys.")] = None) -> None:
    """List the strategies, or explain the keys of one."""
    from strategies.catalogue import BUILT_INS
    from strategies.core import nearest

    every = [key for kind in BUILT_INS.values() for key in _own_first(kind)]
    shared = [key for key in dict.fromkeys(every) if every.count(key) >= _SHARED_BY]
    if name is None:
        _list_all(BUILT_INS, shared)
    elif name in BUILT_INS:
        _explain(BUILT_INS[name], shared)
    else:
        raise StudyError(f"there is no built-in strategy '{name}'; {nearest(name, BUILT_INS)}")


def _list_all(kinds: Any, shared: list[str]) -> None:
    for use, kind in kinds.items():
        say(f"{use}\n    {(inspect.getdoc(kind) or '').splitlines()[0]}", hang=0)
        own = [key for key in _own_first(kind) if key not in shared]
        if own:
            say(f"    Keys: {', '.join(own)}", hang=6)
    for use, meaning in _OTHERS.items():
        say(f"{use}\n    {meaning}")
    say(f"\nKeys that several strategies share: {', '.join(shared)}.")
    say("\n`backtest strategies NAME` explains every key that one takes.")


def _explain(kind: Any, shared: list[str]) -> None:
    import pandas as pd

    paragraphs = (inspect.getdoc(kind) or "").partition("\n\nParameters\n")[0].split("\n\n")
    say("\n\n".join(" ".join(paragraph.split()) for paragraph in paragraphs), hang=0)
    keys = _own_first(kind)
    groups = {
        "Own keys": [key for key in keys if key not in shared],
        "Shared keys": [key for key in keys if key in shared],
    }
    for title, group in groups.items():
        if group:
            meanings = {f"  {key}": _meaning(kind.model_fields[key]) for key in group}
            say()
            print_listing(pd.DataFrame({"": meanings}).rename_axis(title))


def _meaning(field: Any) -> str:
    """A key's description, with its choices and its default."""
    words = [field.description]
    choices = _choices(field.annotation)
    if len(choices) > 1:
        words.append(f"One of {', '.join(map(json.dumps, choices))}.")
    if field.is_required():
        words.append("Required.")
    else:
        default = field.get_default(call_default_factory=True)
        if default not in (None, (), {}):
            words.append(f"Default: {json.dumps(default)}.")
    return " ".join(words)


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _own_first(kind: Any) -> list[str]:
    """A strategy's keys, from its own to those that most strategies share."""
    declared = (key for base in kind.__mro__ for key in inspect.get_annotations(base))
    return [key for key in dict.fromkeys(declared) if key in kind.model_fields]
