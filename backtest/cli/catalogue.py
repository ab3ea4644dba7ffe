"""`backtest strategies`."""

import inspect
import json
from typing import Annotated, Any

import typer

from backtest.cli.terminal import print_table
from backtest.errors import StudyError


def strategies(name: Annotated[str | None, typer.Argument(help="Show this strategy's keys.")] = None) -> None:
    """List the built-in strategies, or the keys of one."""
    import pandas as pd

    from strategies.catalogue import BUILT_INS
    from strategies.core.schema import nearest

    if name is None:
        rows = [
            (use, (inspect.getdoc(kind) or "").splitlines()[0], ", ".join(_own_first(kind)))
            for use, kind in BUILT_INS.items()
        ]
        print_table(pd.DataFrame(rows, columns=["use", "what it holds", "keys"]).set_index("use"), numeric=False)
        print('Also: use = "my_rules.py:function" for your own, and use = "skfolio:Name" for a skfolio optimiser.')
        print("`backtest strategies NAME` explains the keys of one.")
        return
    if name not in BUILT_INS:
        raise StudyError(f"there is no strategy '{name}'; {nearest(name, BUILT_INS)}")
    print(inspect.getdoc(BUILT_INS[name]), end="\n\n")
    rows = []
    for key in _own_first(BUILT_INS[name]):
        field = BUILT_INS[name].model_fields[key]
        default = "required" if field.is_required() else field.get_default(call_default_factory=True)
        shown = default if field.is_required() else "" if default in (None, (), {}) else json.dumps(default)
        rows.append((key, shown, field.description or ""))
    print_table(pd.DataFrame(rows, columns=["key", "default", "meaning"]).set_index("key"), numeric=False)


def _own_first(kind: Any) -> list[str]:
    """A strategy's keys, from its own to those that most strategies share."""
    declared = (key for base in kind.__mro__ for key in inspect.get_annotations(base))
    return [key for key in dict.fromkeys(declared) if key in kind.model_fields]
