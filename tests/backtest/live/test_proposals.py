"""A prospect's proposal: choices of tax against tracking error, each of which is a signal."""

import json
from pathlib import Path

import pytest

import backtest
from backtest import StudyError
from data_store import Dataset
from tests.backtest.live.studies import codes, csv, write_study
from tests.backtest.panels import random_prices

DAY = "2020-06-01"
TAX = {"short_term": 0.4, "long_term": 0.2}
LOTS = "symbol,shares,acquired,cost"
PRICES = random_prices(2, 120, 12)
TAX_AWARE = {"use": "tax_aware"}


@pytest.fixture(autouse=True)
def prices(here, feed):
    feed.dataset = Dataset(PRICES)


def lot(symbol, value, cost_share):
    shares = round(value / PRICES.loc[DAY, symbol])
    return f"{symbol},{shares},2015-03-02,{cost_share * shares * PRICES.loc[DAY, symbol]:.2f}"


def prospect(name="Ann Lee.csv"):
    """A million, most of it in two stocks that have risen a lot."""
    lots = [lot("S0", 500_000, 0.1), lot("S1", 300_000, 0.5), lot("S2", 100_000, 1.3), lot("S3", 90_000, 0.9)]
    return csv(name, LOTS, *lots, "CASH,10000,,")


def assert_no_choice_is_worse_on_both(choices):
    assert len(choices) >= 5
    assert (choices["tax"].diff().dropna() > 0).all()
    assert (choices["tracking_error"].diff().dropna() < 0).all()


def test_the_choices_run_from_no_net_gain_to_a_full_move(here):
    made = backtest.propose(write_study(here, TAX_AWARE, tax=TAX), prospect(), DAY)
    choices = made.choices
    assert_no_choice_is_worse_on_both(choices)
    assert choices["gain"].iloc[0] <= 0
    assert choices["tax"].iloc[1:].tolist() == pytest.approx(0.2 * choices["gain"].iloc[1:], abs=0.01)
    assert (made.value, made.unrealised) == pytest.approx((1_000_000, 450_000 + 150_000 - 30_000 + 9_000), rel=1e-3)
    assert made.sales[len(choices)]["asset"].iloc[0] == "S0"

    untaxed = write_study(here, TAX_AWARE, "free.toml", tax={"short_term": 1e-9, "long_term": 1e-9})
    least = backtest.signal(untaxed, DAY, prospect(), dry_run=True).estimates["tracking_error_after"]
    assert choices["tracking_error"].iloc[-1] == pytest.approx(least, rel=0.01)
    assert made.tracking_error > choices["tracking_error"].iloc[0]


@pytest.mark.parametrize(
    "strategy",
    [
        TAX_AWARE,
        {"use": "min_tracking_error", "exclude": ["S5"]},
        TAX_AWARE | {"max_tracking_error": 0.05, "max_gains": 1_000, "max_turnover": 0.05},
    ],
)
def test_a_choices_lines_give_its_signal_once_pasted(here, strategy):
    study = write_study(here, strategy, tax=TAX)
    made = backtest.propose(study, prospect(), DAY)
    assert_no_choice_is_worse_on_both(made.choices)
    for number, choice in made.choices.iterrows():
        Path("adopted.toml").write_text(f"{study.read_text()}\n{made.lines[number]}")
        signal = backtest.signal("adopted.toml", DAY, prospect(), force=True, dry_run=True)
        estimates = signal.estimates | {"tracking_error": signal.estimates["tracking_error_after"]}
        assert choice.to_dict() == pytest.approx({key: estimates[key] for key in choice.index}, abs=0.005, rel=1e-9)


def test_an_account_of_the_study_keeps_its_own_keys(here):
    own = {"keep": ["S1"], "tax": {"long_term": 0.3}, "strategy": {"exclude": ["S5"]}}
    made = backtest.propose(write_study(here, TAX_AWARE, tax=TAX, live={"accounts": {"Ann Lee": own}}), prospect(), DAY)
    last = made.choices.iloc[-1]
    assert last["tax"] == pytest.approx(0.3 * last["gain"], abs=0.01)
    assert not any("S1" in sales["asset"].tolist() for sales in made.sales.values())
    assert made.lines[1].startswith('# under [live.accounts."Ann Lee"]')
    assert 'strategy = { exclude = ["S5"], risk_aversion' in made.lines[1]


def test_a_loss_that_is_carried_forward_still_leaves_five_choices(here):
    study = write_study(here, TAX_AWARE, tax=TAX | {"carry_forward": 300_000})
    assert_no_choice_is_worse_on_both(backtest.propose(study, prospect(), DAY).choices)


def test_an_account_of_cash_has_nothing_to_choose(here):
    made = backtest.propose(write_study(here, TAX_AWARE, tax=TAX), {"CASH": 100_000}, DAY)
    assert (made.choices["tax"].tolist(), codes(made, "note")[-1]) == ([0], "few_choices")
    assert "Nothing is sold" in made.save("out").read_text(encoding="utf-8")


def test_a_client_of_the_same_name_counts_for_nothing(here):
    study = write_study(here, TAX_AWARE, tax=TAX)
    before = backtest.propose(study, prospect(), DAY).to_dict()
    backtest.record_fills(study, csv("fills.csv", "account,date,symbol,shares,price", "Ann Lee,2020-05-04,CASH,50,"))
    assert backtest.propose(study, prospect(), DAY).to_dict() == before


def test_the_command_writes_a_page_and_records_nothing(here, command):
    study = write_study(here, TAX_AWARE, tax=TAX, live={"review_tax": 0.01})
    words = ["--holdings", prospect(), "--as-of", DAY, "--account", "<i>Ann", "--out", "out"]
    status, out, err = command("propose", study, *words, "--json")
    assert (status, "review_tax" in err) == (0, False)
    assert {"tax", "gain", "tracking_error", "turnover"} <= json.loads(out)["choices"][0].keys()
    assert sorted(path.name for path in here.iterdir()) == ["Ann Lee.csv", "out", "study.toml"]
    page = Path("out/proposal.html").read_text(encoding="utf-8")
    assert ("Proposal for &lt;i&gt;Ann" in page, "<i>Ann" in page) == (True, False)
    assert '[live.accounts."<i>Ann"]' in command("propose", study, *words)[1]


@pytest.mark.parametrize(
    ("tax", "lines", "message"),
    [
        ({}, [LOTS, "S0,10,2015-03-02,100", "CASH,0,,"], r"give `short_term` and `long_term` under \[tax\]"),
        (TAX, ["symbol,shares", "S0,10", "CASH,0"], "no cost for some or all of S0"),
        (TAX, [LOTS, "S0,10,2015-03-02,100", "S1,5,2015-03-02,50", "S1,5,2016-03-02,", "CASH,0,,"], "all of S1,"),
        (TAX, [f"{LOTS},price", "S0,10,2015-03-02,100,50", "S1,5,2016-03-02,,70", "CASH,0,,,"], "all of S1,"),
        (TAX, ["account,symbol,shares", "ann,CASH,5", "bob,CASH,5"], "choose from ann, bob with --account"),
    ],
)
def test_what_cannot_be_proposed_is_refused(here, tax, lines, message):
    with pytest.raises(StudyError, match=message):
        backtest.propose(write_study(here, {"use": "min_tracking_error"}, tax=tax), csv("lots.csv", *lines), DAY)
