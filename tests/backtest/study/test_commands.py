import subprocess
import sys

import pandas as pd
import pytest

import backtest
from strategies.catalogue import BUILT_INS
from tests.backtest.panels import random_prices

STUDY = """\
[data]
files = ["prices.csv"]
benchmark = "INDEX"

[schedule]
window = 30

[[strategy]]
name = "tracker"
use = "min_tracking_error"
"""


@pytest.fixture
def folder(tmp_path):
    random_prices().to_csv(tmp_path / "prices.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window", "windw", "[schedule] unknown key 'windw'; did you mean 'window'?"),
        ("window = 30", "bps = 5", "it belongs under [costs]"),
        ("[schedule]", "[shedule]", "did you mean 'schedule'?"),
        ('"INDEX"', '"INDX"', "did you mean 'INDEX'?"),
        ("30", "3000", "window is 3000 returns, but the data has 259"),
        ("prices.csv", "price.csv", "price.csv"),
        ('files = ["prices.csv"]', 'store = "nowhere"', "nowhere"),
        ("min_tracking_error", "min_tracking", "did you mean 'min_tracking_error'?"),
        ("min_tracking_error", "rules.py:f", "rules.py does not exist"),
        ('name = "tracker"', "max_wieght = 0.5", "did you mean 'max_weight'?"),
        ('name = "tracker"', "max_weight = 0.1", "max_weight 0.1 over 5 assets"),
        (
            "[[strategy]]",
            '[[strategy]]\nname = "tracker"\nuse = "equal_weight"\n[[strategy]]',
            "two strategies are named",
        ),
        ("[[strategy]]", "[strategy]", "double brackets"),
        ('"INDEX"', "INDEX", "line 3"),
    ],
)
def test_a_bad_study_exits_2_with_one_message_and_keeps_the_earlier_run(command, folder, old, new, words):
    (folder / "out").mkdir()
    (folder / "out/report.html").write_text("earlier")
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    status, output, errors = command("run", folder / "study.toml")
    message = errors.splitlines()[-1]
    assert (status, output, errors.count("error:")) == (2, "", 1)
    assert words in message
    assert "study.toml" in message
    assert [path.read_text() for path in (folder / "out").iterdir()] == ["earlier"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_run_prints_the_summary_and_writes_the_folder(command, folder, encoding):
    (folder / "study.toml").write_text(STUDY.replace('"tracker"', '"[bold]año"'), encoding, newline="\r\n")
    status, output, _ = command("run", folder / "study.toml")
    tracking_error = backtest.load(folder / "out").summary["tracking_error"].item()
    assert status == 0
    assert "[bold]año" in output
    assert f"{tracking_error:.2%}" in output


def test_a_users_own_strategies_py_loads_without_shadowing_the_package(folder):
    (folder / "neighbour_of_rules.py").write_text("HALF = 0.5")
    (folder / "strategies.py").write_text(
        "from neighbour_of_rules import HALF\nfrom strategies import EqualWeight\n"
        "def tilted(window, by=1):\n    return EqualWeight()(window) * HALF * by\n"
    )
    (folder / "study.toml").write_text(STUDY.replace('"min_tracking_error"', '"strategies.py:tilted"\nby = 0.5'))
    assert backtest.run(folder / "study.toml").targets["weight"].unique().tolist() == [0.05]
    (folder / "study.toml").write_text(STUDY.replace('"min_tracking_error"', '"strategies.py:tilted"\nbye = 0.5'))
    with pytest.raises(backtest.StudyError, match="did you mean 'by'"):
        backtest.run(folder / "study.toml")


def test_a_file_that_a_users_rule_leaves_open_is_written_out_when_the_command_ends(folder):
    (folder / "mine.py").write_text(
        "class Log:\n    file = open('log.txt', 'w')\n"
        "def rule(window):\n    Log.file.write('decided')\n    return {'S0': 1}\n"
    )
    (folder / "study.toml").write_text(STUDY.replace("min_tracking_error", "mine.py:rule"))
    subprocess.run([sys.executable, "-m", "backtest", "run", "study.toml"], cwd=folder, check=True, capture_output=True)
    assert (folder / "log.txt").read_text().count("decided") == len(backtest.load(folder / "out").targets)


def test_a_study_reads_its_weights_and_holdings_files(folder):
    (folder / "weights.csv").write_text("date,S0,S1\n2020-03-02,0.6,0.4\n2020-06-01,0,1\n")
    (folder / "held.csv").write_text("symbol,shares\nS2,10\nCASH,500\n")
    study = STUDY.replace('"min_tracking_error"', '"replay"\nweights = "weights.csv"\n[account]\nholdings = "held.csv"')
    (folder / "study.toml").write_text(study)
    result = backtest.run(folder / "study.toml")
    assert result.targets["weight"].tolist() == [0.6, 0.4, 1]
    assert result.values["tracker"].iloc[0] == pytest.approx(500 + 10 * random_prices().loc["2020-03-03", "S2"])


@pytest.mark.parametrize(("bars", "freq", "index"), [(600, "B", "INDEX"), (15, "B", "S9"), (40, "ME", "^GSPC")])
def test_init_writes_a_study_that_runs(command, tmp_path, bars, freq, index):
    prices = tmp_path / 'my "prices".csv' if sys.platform != "win32" else tmp_path / "prices.csv"
    random_prices(bars=bars, freq=freq).rename(columns={"INDEX": index}).to_csv(prices)
    study = tmp_path / "work/study.toml"
    assert command("init", prices, "--out", study, "--date-order", "ymd")[0] == 0
    assert command("run", study)[0] == 0
    assert ("benchmark" in backtest.load(tmp_path / "work/out").values) == (index != "S9")
    assert command("init", prices, "--out", study)[0] == 2


def test_strategies_lists_every_built_in_and_its_keys(command):
    listing = command("strategies")[1]
    for use, kind in BUILT_INS.items():
        assert use in listing
        keys = command("strategies", use)[1]
        assert all(key in keys and field.description for key, field in kind.model_fields.items())
    assert command("strategies", "kan")[0] == 2


def test_the_demo_keeps_an_edited_study(command, tmp_path):
    (tmp_path / "study.toml").write_text(
        STUDY.replace('files = ["prices.csv"]', 'store = "store"').replace("INDEX", "SP500")
    )
    status, _, errors = command("demo", "--out", tmp_path)
    assert status == 0
    assert "has your changes" in errors
    assert list(pd.read_parquet(tmp_path / "values.parquet")) == ["date", "tracker", "benchmark"]


def test_the_command_line_starts_without_its_heavy_packages():
    script = "import sys, backtest.cli; print(sorted({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_rule_gets_its_own_neighbours_as_they_are_now(folder):
    def weight(place, share):
        (folder / place).mkdir(exist_ok=True)
        (folder / place / "sizing_of_rules.py").write_text(f"SHARE = {share}")
        (folder / place / "rules.py").write_text("from sizing_of_rules import SHARE\nrule = lambda _: {'S0': SHARE}")
        (folder / "study.toml").write_text(STUDY.replace("min_tracking_error", f"{place}/rules.py:rule"))
        return backtest.run(folder / "study.toml").targets["weight"].iloc[0]

    assert [weight("a", 0.1), weight("b", 0.2), weight("a", 0.1), weight("a", 0.3)] == [0.1, 0.2, 0.1, 0.3]
