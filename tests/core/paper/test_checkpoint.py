"""When a classic run is saved."""

from cetasks.core.paper import checkpoint


def test_a_save_is_due_ten_seconds_after_the_last(monkeypatch):
    now = [500.0]
    monkeypatch.setattr(checkpoint.time, "monotonic", lambda: now[0])
    saved, due = checkpoint.Checkpoint(".", [1]), []
    for now[0] in 509.0, 511.0:
        due.append(saved.is_due)
    saved.save({"iteration": 3})
    assert due == [False, True] and not saved.is_due and saved.load(bool)["iteration"] == 3
