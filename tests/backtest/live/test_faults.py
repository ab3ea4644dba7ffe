"""The scheduler when the disk, a file or a service fails it."""

import hashlib
import io
import json
import os
import sqlite3
import subprocess
import sys
import tomllib

import pytest

from backtest.live.journal.schedule import Journal, Notice
from backtest.live.scheduler import notify
from backtest.live.scheduler.runner import BAD_INPUT, DONE, FAILED, LATE, Runner
from data_store import Dataset, Store
from data_store.core import Imported
from tests.backtest.live.studies import new_york_prices, utc, write_study

NEW_YORK = {"calendar": "XNYS"}
DUE, NEXT_DUE = utc("2020-12-01 22:00"), utc("2021-01-04 22:00")


class Panic(BaseException):
    """As pyo3 raises."""


@pytest.fixture(scope="module")
def prices():
    return new_york_prices("2020-09-01", "2021-01-04")[0]


@pytest.fixture
def study(tmp_path, feed, prices):
    feed.dataset = Dataset(prices)
    return write_study(tmp_path, live=NEW_YORK)


@pytest.fixture
def inbox(tmp_path, prices):
    """Of a study whose store lacks the last day."""
    Store(tmp_path / "store").import_frame(prices[:"2020-11-30"])
    write_study(tmp_path, live={**NEW_YORK, "inbox": "inbox"})
    (tmp_path / "inbox").mkdir()
    prices["2020-11-20":"2020-12-01"].to_csv(tmp_path / "inbox/good.csv")
    os.utime(tmp_path / "inbox/good.csv", (0, 0))
    return tmp_path / "inbox"


def titles(hook):
    return [each["title"] for each in hook.received]


def dates(study):
    return [entry["date"] for entry in Journal.of(study).signals()]


def test_a_download_that_is_refused_is_announced_and_no_signal_is_made(tmp_path, prices, hook, monkeypatch):
    Store(tmp_path / "store").import_frame(prices[:"2020-11-30"])
    study = write_study(tmp_path, live={**NEW_YORK, "fetch": True})

    def fetch(store, symbols):
        store.import_frame(prices[:"2020-12-01"].drop(columns="S1"))
        return Imported(2, True, ("warning: S1 looks like another security",), ("S1",))

    monkeypatch.setattr(Store, "fetch", fetch)
    assert (Runner(study).run(DUE).status, dates(study)) == (LATE, [])
    assert titles(hook) == ["study.toml could not refresh its data"]
    assert "S1 looks like another security" in hook.received[0]["message"]


@pytest.mark.parametrize(("content", "words"), [(b"", "is empty"), (b"no database" * 20, "is damaged")])
def test_a_damaged_or_emptied_journal_is_refused_and_announced_once(study, hook, content, words):
    Runner(study).run(DUE)
    Journal.of(study).path.write_bytes(content)
    runner = Runner(study)
    assert [runner.run(DUE).status for _ in range(2)] == [BAD_INPUT] * 2
    assert titles(hook)[1:] == ["study.toml failed"]
    assert words in hook.received[1]["message"]
    assert Journal.of(study).path.read_bytes() == content


def test_a_folder_that_cannot_be_written_is_announced_at_the_studys_own_address(tmp_path, hook, monkeypatch):
    monkeypatch.setenv("TRUEWEIGHT_DESK", f"{hook.address}/desk")
    study = write_study(tmp_path, live={**NEW_YORK, "notify": "TRUEWEIGHT_DESK"})
    (tmp_path / "signals").touch()  # Unlike a permission, this stops root too.
    assert Runner(study).run(DUE).status == FAILED
    assert [(each["path"], each["type"]) for each in hook.received] == [("/desk", "failure")]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_process_that_can_write_no_byte_announces_it(tmp_path, hook):
    study = write_study(tmp_path, live=NEW_YORK)
    script = "import resource as r, backtest.cli\nr.setrlimit(r.RLIMIT_FSIZE, (0, 0))\nbacktest.cli.main()"
    line = [sys.executable, "-B", "-c", script, "schedule", study, "--once"]
    assert subprocess.run(line, capture_output=True, timeout=120, check=False).returncode == FAILED
    assert titles(hook) == ["study.toml failed"]


def test_orders_whose_delivery_cannot_be_recorded_are_sent_once(study, hook, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    runner = Runner(study)
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "delivered", full)
        assert [runner.run(DUE).status for _ in range(2)] == [FAILED] * 2
    assert runner.run(DUE).status == DONE
    assert titles(hook) == ["study.toml: rule on 2020-12-01: 4 orders", "study.toml failed"]
    assert Journal.of(study).signals()[0]["announced"]


def test_a_long_message_is_cut_between_orders_and_a_refused_one_holds_up_no_other(study, hook):
    class Choosy(hook.RequestHandlerClass):
        def do_POST(self):
            content = self.rfile.read(int(self.headers["Content-Length"]))
            sent, self.rfile = json.loads(content), io.BytesIO(content)
            refused = len(sent["title"] + sent["message"]) > 1600 or sent["title"] == "refused"
            hook.down = {self.path} if refused else set()
            super().do_POST()

    hook.RequestHandlerClass = Choosy
    journal, orders = Journal.of(study), [f"buy 1,000 STOCK{number} at 123.45" for number in range(100)]
    for title, body in (("refused", "never taken"), ("orders", "\n".join(orders)), ("alarm", "late")):
        journal.post(Notice(title, "warning", title, body), DUE)
    assert not notify.Notifier().deliver(journal, "TRUEWEIGHT_NOTIFY", DUE)
    assert titles(hook) == ["orders", "alarm"]
    *sent, last = hook.received[0]["message"].splitlines()
    assert (sent, last[:10]) == (orders[: len(sent)], "[Cut short") and len(sent) > 40
    assert [notice.title for _, notice, _ in journal.undelivered(DUE)] == ["refused"]


@pytest.mark.parametrize("separator", [",", ", ", ";"])
def test_each_address_of_a_list_counts_alone(study, hook, monkeypatch, separator):
    monkeypatch.setenv("TRUEWEIGHT_NOTIFY", separator.join([f"{hook.address}/down", f"{hook.address}/up?:to=a,b"]))
    hook.down = {"/down"}
    assert [Runner(study).run(DUE).status for _ in range(2)] == [FAILED] * 2
    hook.down = set()
    assert Runner(study).run(DUE).status == DONE
    assert [each["path"] for each in hook.received] == ["/up", "/down"]
    assert hook.received[0]["to"] == "a,b"


def test_a_panic_in_one_file_stops_neither_the_others_nor_the_signal(inbox, hook, monkeypatch):
    (inbox / "bad.xlsx").touch()
    os.utime(inbox / "bad.xlsx", (0, 0))
    study, import_files = inbox.with_name("study.toml"), Store.import_files

    def panicking(store, files):
        if any(file.path.name == "bad.xlsx" for file in files):
            raise Panic("index out of bounds")
        return import_files(store, files)

    monkeypatch.setattr(Store, "import_files", panicking)
    assert (Runner(study).run(DUE), dates(study)) == ((BAD_INPUT, utc("2020-12-01 22:15")), ["2020-12-01"])
    assert hook.received[1]["message"] == "bad.xlsx cannot be imported: Panic: index out of bounds"


def test_a_panic_anywhere_is_announced_and_the_next_run_is_set(study, hook, monkeypatch):
    def panicking(_):
        raise Panic("index out of bounds")

    monkeypatch.setattr("backtest.study.file.Study.dataset", panicking)
    assert Runner(study).run(DUE) == (FAILED, utc("2020-12-01 22:15"))
    assert titles(hook) == ["study.toml failed"]


def test_a_file_that_cannot_be_moved_does_not_block_the_signal(inbox, hook):
    (inbox / "imported").symlink_to("nowhere")
    study = inbox.with_name("study.toml")
    assert (Runner(study).run(DUE).status, dates(study)) == (BAD_INPUT, ["2020-12-01"])
    assert "good.csv was imported, but cannot be moved" in hook.received[1]["message"]


def test_the_journal_shows_an_edit_of_a_module_beside_the_rule(tmp_path, study):
    (tmp_path / "rules.py").write_text("import lean\ndef rule(window):\n    return lean.WEIGHTS\n", encoding="utf-8")
    write_study(tmp_path, {"use": "rules.py:rule"}, live=NEW_YORK)
    for now, stock in ((DUE, "S0"), (NEXT_DUE, "S1")):
        (tmp_path / "lean.py").write_text(f"WEIGHTS = {{'{stock}': 1.0}}", encoding="utf-8")
        Runner(study).run(now)
    signal = json.loads(Journal.of(study).latest_issued()["signal"])
    assert signal["targets"] == {"S1": 1.0}
    assert "the study has changed since the signal of 2020-12-01" in signal["notes"]


def test_a_rule_with_no_neighbours_keeps_its_released_hash(tmp_path, study):
    rule = b"def rule(window):\n    return {'S0': 1.0}\n"
    (tmp_path / "rules.py").write_bytes(rule)
    Runner(write_study(tmp_path, {"use": "rules.py:rule"}, live=NEW_YORK)).run(DUE)
    keys = json.dumps(tomllib.loads(study.read_text(encoding="utf-8")), sort_keys=True).encode()
    assert Journal.of(study).latest_issued()["study_sha256"] == hashlib.sha256(keys + rule).hexdigest()


def test_one_file_in_two_letter_cases_is_one_study(study, hook):
    other = study.with_name("Study.TOML")
    if not other.exists():
        other.hardlink_to(study)
    for path, now in ((study, DUE), (other, DUE), (other, NEXT_DUE), (study, NEXT_DUE)):
        assert Runner(path).run(now).status == DONE
    assert dates(study) == dates(other) == ["2020-12-01", "2021-01-04"]
    assert len(hook.received) == 2


def test_two_files_whose_names_differ_in_case_stay_two_studies(study, hook):
    if study.with_name("Study.toml").exists():
        pytest.skip("this disk ignores case")
    for path in (study, write_study(study.parent, name="Study.toml", live=NEW_YORK)):
        Runner(path).run(DUE)
    assert len(hook.received) == 2
