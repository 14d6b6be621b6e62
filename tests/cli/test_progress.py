from types import SimpleNamespace

from ptw import arrays
from ptw.cli import progress


def test_compiling_is_said_once_and_is_no_part_of_the_time_left(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    now = 0
    with progress.progress("study", quiet=False) as advance:
        for now in 1, 30:  # noqa: B007
            arrays.ON_COMPILE[-1]()
        for now, done in (36, 0.1), (50, 0.5):  # noqa: B007
            advance(done)
    assert capsys.readouterr().err.splitlines() == [
        "study: compiling, which later runs will skip",
        "study: 10%",
        "study: 50%, about 20 s left",
    ]
    assert not arrays.ON_COMPILE
