from backtest.events import Event, Kind


def test_an_event_becomes_a_finding_with_its_kind_for_a_code():
    warning = Event(3, Kind.STALE, "the rate is old").finding()
    assert warning.to_dict() == {"code": "stale_data", "severity": "warning", "text": "the rate is old"}
    note = Event(3, Kind.WAITING, "it has no quote", "XOM").finding()
    assert note.to_dict() == {"code": "waiting", "severity": "note", "text": "XOM: it has no quote"}
