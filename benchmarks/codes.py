"""Heavier errors beside release 2, the cost of rounds, and a theorem for every size. Whole process."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import QECID, in_turn, released, show, whole_process

GROSS = "x3+y+y2:y3+x+x2"


def pairs(release_2: tuple[object, ...]) -> Iterator[tuple[object, ...]]:
    for flags in ("toric:30 --pairs checks", "toric:12 --pairs all"):
        old, new = in_turn([(*program, "verify", *flags.split()) for program in (release_2, (QECID,))], rounds=3)
        yield f"`{flags}`", new.seconds, new.megabytes, old.seconds / new.seconds, new.megabytes / old.megabytes
    flags = f"bicycle:6,6:{GROSS} --weight 3 --within all"
    cost = whole_process(QECID, "verify", *flags.split())
    yield f"`{flags}`", cost.seconds, cost.megabytes, "", ""


def rounds() -> Iterator[tuple[object, ...]]:
    for target in ("shor", "gross", "surface:15"):
        commands = [(QECID, "verify", target, "--measurement-noise", "--repeat", count) for count in (100, 1000)]
        few, many = in_turn(commands, rounds=3)
        yield target, few.seconds, many.seconds, many.seconds / few.seconds


def every_size(certificate: Path) -> Iterator[tuple[object, ...]]:
    target = (f"bicycle:L,M:{GROSS}", "--pairs", "checks")
    commands = {
        "`verify`": ("verify", *target),
        "`verify --certificate`": ("verify", *target, "--certificate", certificate),
        "`check`": ("check", certificate, *target),
    }
    for name, arguments in commands.items():
        cost = whole_process(QECID, *arguments)
        yield name, cost.seconds, cost.megabytes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        headings = ["`verify`", "seconds", "MB", "times as fast as release 2", "share of its memory"]
        show("Heavier errors", headings, pairs(released("f7a1194", Path(folder))))
    show("`verify --measurement-noise`", ["code", "100 rounds, s", "1,000 rounds, s", "ratio"], rounds())
    with tempfile.TemporaryDirectory() as folder:
        show("Every size", ["command", "seconds", "MB"], every_size(Path(folder) / "certificate.json"))
