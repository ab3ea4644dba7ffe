import copy
import json
import pickle

from data_store.core import Finding, Severity


def test_a_warning_reads_as_the_released_line_and_keeps_its_code():
    finding = Finding.warning("future_date", "the last date is a year ahead").about("prices.csv")
    assert json.dumps([finding]) == '["prices.csv: warning: the last date is a year ahead"]'
    assert finding.to_dict() == {
        "code": "future_date",
        "severity": "warning",
        "text": "prices.csv: the last date is a year ahead",
    }


def test_the_word_warning_in_a_users_text_does_not_make_one():
    assert not Finding.note("read", "read 'warning: low.csv'").is_warning


def test_a_finding_survives_a_copy_and_a_trip_to_another_process():
    finding = Finding.hold("oversold", "more was sold than held").about("ann")
    for twin in (copy.deepcopy(finding), pickle.loads(pickle.dumps(finding))):
        assert (twin, twin.code, twin.severity, twin.subject) == (finding, "oversold", Severity.HOLD, "ann")


def test_a_finding_below_a_headline_is_indented_and_remembers_its_file():
    finding = Finding.warning("no_cash", "cash is 0").under("ann.csv")
    assert finding == "  warning: cash is 0"
    assert pickle.loads(pickle.dumps(finding)).message == "ann.csv: cash is 0"
    assert finding.about("smith") == "smith: ann.csv: warning: cash is 0"
