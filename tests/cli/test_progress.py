import io
import sys
import time

from qecid.cli import terminal as progress
from qecid.progress import Stage, running_stages, stage


class Screen(io.StringIO):
    def isatty(self):
        return True


def test_the_line_names_the_stages_and_the_share():
    line = progress.progress_line([Stage("fitting", None), Stage("counting", 8, 2)], 12.2)
    assert line == "fitting: counting [######                  ] 25%, 12 s"


def test_a_terminal_sees_the_stage_and_is_left_clean(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    with progress.showing_progress(), stage("decoding", 2) as advance:
        advance(None)
        for _ in range(600):
            time.sleep(0 if "50%" in screen.getvalue() else 0.05)
    assert "decoding [" in screen.getvalue()
    assert screen.getvalue().endswith("\r\x1b[K")
    assert not running_stages()
