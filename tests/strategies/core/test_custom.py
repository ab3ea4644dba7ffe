import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from strategies import EqualWeight, FixedWeights, Replay, StrategyError, Window
from strategies.core import Note
from strategies.core.custom import as_strategy

RETURNS = pd.DataFrame({"B": [0.01, 0.02, 0.0], "A": [0.03, -0.01, 0.02]}, pd.bdate_range("2020-01-06", periods=3))


def decide(rule):
    return as_strategy(rule)(Window.from_returns(RETURNS))


@pytest.mark.parametrize("answer", [{"B": 0.7}, pd.Series({"A": 0, "B": 0.7}), np.array([0.7, 0]), [0.7, 0]])
def test_answers_are_read_in_the_users_column_order(answer):
    assert decide(lambda window: answer).to_dict() == {"B": 0.7, "A": 0}


def test_diagnostics_come_with_the_weights():
    assert decide(lambda window: ({"A": 1}, {"score": 2})).attrs["diagnostics"] == {"score": 2}


@pytest.mark.parametrize(
    ("answer", "message"),
    [({"A": np.nan}, "nan as the weight of 'A'"), ({"AA": 1}, "did you mean 'A'"), ([1], "shape"), (None, "NoneType")],
)
def test_an_unusable_answer_is_explained(answer, message):
    with pytest.raises(StrategyError, match=message):
        decide(lambda window: answer)


@pytest.mark.parametrize(("rule", "message"), [(EqualWeight, "call it"), ("equal_weight", "is no strategy")])
def test_what_is_no_strategy_is_refused(rule, message):
    with pytest.raises(StrategyError, match=message):
        as_strategy(rule)


def test_a_rule_cannot_change_what_other_strategies_see():
    window = Window.from_returns(RETURNS)
    window.returns.iloc[:] = 9.0
    assert window.sample.returns.max() == 0.03


def test_given_weights_of_an_ineligible_asset_stay_in_cash_with_a_note():
    weights = decide(FixedWeights({"A": 0.6, "gone": 0.4}))
    assert weights.to_dict() == {"B": 0, "A": 0.6} and weights.attrs["notes"][0].asset == "gone"


def test_replay_takes_no_row_from_the_future():
    table = pd.DataFrame({"A": [0.2, 0.9], "B": [np.nan, 0.1]}, pd.to_datetime(["2020-01-07", "2020-01-09"]))
    assert decide(Replay(table)).to_dict() == {"B": 0, "A": 0.2}


def test_other_strategies_do_not_import_skfolio():
    script = "import sys; from strategies.core.custom import as_strategy; as_strategy(len); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"skfolio", "sklearn", "cvxpy"} & set(loaded)


def test_a_note_unpacks_into_three_and_keeps_its_code_through_a_copy():
    note = pickle.loads(pickle.dumps(Note.fallback("cash_idle", "some cash is idle")))
    assert tuple(note) == ("fallback", "some cash is idle", "")
    assert note.code == "cash_idle"
