import sys

from cogtables.files import progress
from cogtables.files.progress import Progress


def count(total, enabled=True):
    with Progress("nodes", total, enabled=enabled) as bar:
        for _ in range(total):
            bar.advance()


def test_a_log_hears_nothing_of_a_short_job_and_plain_lines_of_a_long_one(capsys, monkeypatch):
    count(1000)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    count(2)
    assert capsys.readouterr().err == "nodes: 1/2, 0 s, about 0 s left\nnodes: 2/2, 0 s\n"


def test_a_terminal_gets_a_bar_unless_it_is_off(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    count(3, enabled=False)
    assert capsys.readouterr().err == ""
    for total in (0, 3):
        count(total)
        last = capsys.readouterr().err.split(progress.ERASE_LINE)[-1]
        assert last == f"nodes [{'#' * 24}] {total}/{total}, 0 s\n"
