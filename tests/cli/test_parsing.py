import pytest

SAMPLE = ("sample", "shor", "--at", "0.1")


@pytest.mark.parametrize("count", ["12", "12.0", "1_2", "+12", " 12 "])
def test_a_count_may_be_spelled_as_in_release_1(qecid, count):
    assert len(qecid(*SAMPLE, "--shots", count).out.splitlines()) == 12


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "Missing command"),
        (("verfy",), "'verify'"),
        (("check",), "'CERTIFICATE'"),
        (("verify", "XXXX", "ZZZZ"), "with commas"),
        (("verify", "shor", "--ak", "1"), "--ask"),
        (("verify", "shor", "--at"), "requires an argument"),
        (SAMPLE, "Missing option '--shots'"),
        ((*SAMPLE, "--shots", "2.5"), "'2.5' is not a whole number"),
        ((*SAMPLE, "--shots", "0"), "not in the range"),
        (("track", "shor", "--memory", "long"), "--memory"),
    ],
)
def test_a_wrong_command_line_gets_one_line(qecid, arguments, cause):
    outcome = qecid(*arguments)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err
