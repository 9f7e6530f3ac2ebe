"""Theorems for every size against direct verdicts, and tables."""

import re
import shutil
import subprocess
from itertools import product

import oracle
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from qecid.identify import InputError, TooLargeError, load, ranks, verify
from qecid.identify.jacobians import null_space_at_zero, sparse_null_space
from qecid.proofs import certify, check
from qecid.proofs.testing import assert_identifiable

GROSS = "x3+y+y2:y3+x+x2"


def case_at(document, **sizes):
    """The one case that holds these sizes: its verdict, rank and number of rates."""
    (case,) = [
        case
        for case in document["cases"]
        if all(low <= sizes[letter] <= (high or sizes[letter]) for letter, (low, high) in case["sizes"].items())
    ]
    return case["verdict"], *(sympy.sympify(case[key]).subs(sizes) for key in ("rank", "parameters"))


def direct(target, **options):
    model = load(target, **options)
    nullity = len(null_space_at_zero(model) and sparse_null_space(model, ranks.random_point(model)))
    rank = model.num_parameters - nullity
    return "identifiable" if rank == model.num_parameters else "not-identifiable", rank, model.num_parameters


def test_the_toric_code():
    assert verify("toric:L").statement == "identifiable for all L ≥ 3, and not for L = 2"
    pairs = verify("toric:L", pairs="checks").to_json()
    assert (pairs["rank"], pairs["parameters"]) == ("72*L**2", "78*L**2")
    assert [case_at(pairs, L=size)[1:] for size in (3, 4, 5)] == [(540, 702), (1120, 1248), (1800, 1950)]


@pytest.mark.slow
def test_the_family_of_the_gross_code():
    def failing(**options):
        document = verify(f"bicycle:L,M:{GROSS}", **options).to_json()
        good = [case["sizes"] for case in document["cases"] if case["verdict"] == "identifiable"]
        boxes = [[range(low, (high or 14) + 1) for low, high in sizes.values()] for sizes in good]
        return set(product(range(1, 15), repeat=2)) - {sizes for box in boxes for sizes in product(*box)}

    assert failing() == {(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (3, 1), (3, 3)}
    thin = {sizes for sizes in product(range(1, 15), repeat=2) if 1 in sizes}
    others = {(2, 2), (2, 3), (2, 4), (2, 5), (3, 2), (3, 3), (3, 6), (4, 2), (5, 2), (6, 3)}
    assert failing(weight=2) == thin | others
    assert verify(f"bicycle:L,M:{GROSS}", weight=2).statement == (
        "identifiable for all L, M ≥ 1 except where L = 1 or M = 1, and at "
        + ", ".join(f"({rows},{columns})" for rows, columns in sorted(others))
    )


terms = st.lists(st.tuples(st.integers(-1, 1), st.integers(0, 2)), min_size=1, max_size=3)


@st.composite
def polynomials(draw):
    a = draw(terms)
    down, across = draw(st.integers(0, 2)), draw(st.integers(0, 2))
    b = draw(st.just([(i + down, j + across) for i, j in a]) | terms)
    return ":".join("+".join(f"x^{i}*y^{j}" for i, j in own) for own in (a, b))


noises = st.fixed_dictionaries(
    {
        "noise": st.sampled_from(["depolarizing", "pauli", "depolarizing", "xz", "x", "z"]),
        "weight": st.sampled_from([1, 2, 2]),
        "measurement_noise": st.booleans(),
        "repeat": st.sampled_from([1, 1, 2]),
        "final_round": st.sampled_from([False, False, True]),
    }
)


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 4)
@given(polynomials(), noises, st.randoms(use_true_random=False))
def test_each_case_agrees_with_direct_verdicts_past_the_bound(both, noise, random):
    theorem = verify(f"bicycle:L,M:{both}", **noise)
    document = theorem.to_json()
    long, wide = document["bounds"].values()
    small = [(random.randint(1, long), random.randint(1, wide)) for _ in range(3)]
    thin = [(3 * long + 1, random.randint(1, 3)), (random.randint(1, 3), 3 * wide + 2)]
    for rows, columns in [*small, *thin, (long + 1, wide + 2)]:
        assert case_at(document, L=rows, M=columns) == direct(f"bicycle:{rows},{columns}:{both}", **noise)
    assert check(certify(theorem), f"bicycle:L,M:{both}", **noise)


@pytest.mark.parametrize("noise", ["pauli", "depolarizing", "x"])
def test_small_sizes_by_brute_force(noise):
    document = verify("bicycle:L,M:1+x:1+y", noise=noise, measurement_noise=True).to_json()
    for rows, columns in ((1, 1), (2, 1), (1, 2)):
        model = load(f"bicycle:{rows},{columns}:1+x:1+y", noise=noise, measurement_noise=True)
        rank = oracle.rank(
            oracle.jacobian_columns(model, dict(zip(model.parameters, ranks.random_point(model), strict=True))).values()
        )
        assert case_at(document, L=rows, M=columns)[1] == rank


@pytest.mark.slow
@pytest.mark.parametrize("sides", ["L,L", "L,2", "3,M", "M,L", "l, 14"])
def test_one_letter_and_heavier_errors(sides):
    options = {"noise": "depolarizing", "weight": 3}
    document = verify(f"bicycle:{sides}:1+x:1+xy2", **options).to_json()
    for sizes in ({"L": 1, "M": 2}, {"L": 2, "M": 6}, {"L": 6, "M": 11}):
        written = re.sub("[LM]", lambda letter, sizes=sizes: str(sizes[letter[0]]), sides.upper())
        assert case_at(document, **sizes) == direct(f"bicycle:{written}:1+x:1+xy2", **options)


def test_spelling_and_shifts_change_nothing():
    cases = verify(f"bicycle:L,M:{GROSS}").cases
    assert verify("Bicycle:l,m:y^2+y+x^3+x+x:x^12+x^11+x^10*y^3").cases == cases
    assert verify(f"bicycle:L,M:{GROSS}", repeat=10**9).cases == cases
    assert verify(f"bicycle:L,M:{GROSS}", at=0.01, engine="auto", levels=1, ties={}).cases == cases


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("surface:D", {}, "range for a table, like surface:3..15"),
        ("color:L", {}, "range for a table"),
        ("toric:n", {}, "L and M"),
        ("toric:L^2", {}, "nothing else"),
        ("bicycle:L,0:x:y", {}, "whole number from 1"),
        ("bicycle:L,3..4:x:y", {}, "letter cannot be combined with a range"),
        ("toric:L", {"weight": "1..2"}, "letter cannot be combined with a range"),
        ("toric:L", {"ties": {"z": "q*:Z"}}, "--tie cannot"),
        ("toric:L", {"tie_by": "pauli"}, "--tie-by cannot"),
        ("toric:L", {"at": "rates.json"}, "--at takes only one number"),
        ("toric:L", {"at": 0.25}, "--at takes only one number"),
        ("toric:L", {"weight": 2, "within": "all"}, "--within must be checks"),
        ("toric:L", {"pairs": [(0, 1)]}, "--pairs must be checks"),
        ("toric:L", {"ask": "rate(q0:X)"}, "--ask cannot"),
        ("toric:L", {"engine": "dense"}, "--engine cannot"),
        ("toric:L", {"levels": 2}, "--levels cannot"),
        ("toric:L", {"noise": "gates"}, "needs a Stim circuit"),
        ("toric:L", {"leakage": True}, "--leakage needs a Stim circuit"),
        ("toric:3..4", {"leakage": True}, "--leakage needs a Stim circuit"),
        ("toric:L", {"add_noise": 0.01}, "--add-noise is for a Stim circuit"),
        (["toric:L", "toric:3"], {}, "cannot be one of several targets"),
        (["steane", "surface:3..5"], {"weight": "1..2"}, "cannot be one of several targets"),
        ("steane", {"repeat": "1..1000000000000"}, "1,000,000,000,000 rows"),
        ("steane", {"weight": range(1, 10**30)}, "rows, and the limit is 1,000"),
        ("surface:3..1000000000002", {}, "1,000,000,000,000 rows"),
        ("surface:3..700", {}, "errors in all"),
        ("steane", {"repeat": "1..999", "at": 0.25, "weight": 2}, "errors in all"),
        ("toric:L", {"weight": 0}, "at least 1"),
        ("surface:5..3", {}, "Write 3..5"),
        ("color:4..4", {}, "none of these sizes"),
        ("surface:3..", {}, "range like 3..7"),
        ("steane", {"repeat": "0..2"}, "at least 1"),
        ("steane", {"weight": []}, "no number"),
        ("surface:3..5", {"ranges": True}, "about one model"),
        ("surface:3..5", {"ask": "rate(q12:X)"}, "in the row for surface:3, weight 1, 1 round: --ask"),
        ("steane", {"weight": "1..2", "ask": "sum(q*:X q*:X)"}, "in the row for steane, weight 1, 1 round: --ask"),
        ("steane", {"weight": "1..2", "ask": "rate(q0:X*)"}, "in the row for steane, weight 2, 1 round: --ask"),
        ("-", {"weight": "1..2"}, "pipe"),
    ],
)
def test_refusals(target, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        verify(target, **options)


@pytest.mark.parametrize("target", ["bicycle:L,M:1+x500:1+y500", "surface:3..5000", "surface:3..900"])
def test_too_large_is_refused_with_the_limit(target):
    with pytest.raises(TooLargeError, match="the limit is"):
        verify(target)


def test_only_verify_takes_many_sizes(qecid):
    for arguments in (["toric:L"], ["surface:3..5"], ["steane", "--repeat", "1..2"]):
        outcome = qecid("plan", *arguments, "--at", "0.01")
        assert outcome.code == 2 and "Only verify takes" in outcome.err


def test_a_table_has_the_direct_verdicts(qecid):
    outcome = qecid("verify", "color:2..5", "--weight", "1..2", "--repeat", "1..2", "--measurement-noise", "--json")
    rows = outcome.json["rows"]
    assert outcome.code == 1 and [row["target"] for row in rows] == ["color:3", "color:5"] * 4
    for row in rows:
        found = direct(row["target"], weight=row["weight"], repeat=row["repeat"], measurement_noise=True)
        assert (row["verdict"], row["rank"], row["parameters"]) == found
    assert qecid("verify", "toric:3..4").code == 0
    assert qecid("verify", "toric:3..4", "--certificate", "unwritten.json").code == 2
    assert len(verify(iter(["XXXX", "ZZZZ"]), weight=range(1, 4)).rows) == 3
    assert [row.target for row in verify("bicycle:1..2,2..3:x:1+y").rows][-1] == "bicycle:2,3:x:1+y"


@pytest.mark.slow
@pytest.mark.parametrize("at", [None, 0.01, 0.5])
def test_rows_that_share_their_work_have_the_direct_verdicts(at):
    flags = {"noise": "x", "measurement_noise": True, "at": at}
    for row in verify("repetition:2..3", weight="1..3", repeat=[1, 3, 4], **flags).rows:
        found = verify(row.target, weight=row.weight, repeat=row.repeat, **flags)
        assert (row.verdict, row.rank, row.logical) == (found.verdict, found.rank, found.logical)
        assert row.parameters == found.num_parameters


def test_each_row_answers_as_the_brute_force_jacobian_does():
    ask = {"rate(m0)": ["m0"], "rate(q0:X)": ["q0:X"], "rate(q0:X) + rate(m0)": ["q0:X", "m0"]}
    flags = {"noise": "x", "measurement_noise": True}
    table = verify("repetition:2..3", repeat="1..4", ask=iter(ask), **flags)
    for row in table.rows:
        model = load(row.target, repeat=row.repeat, **flags)
        rates = {name: f"{number + 1}/100" for number, name in enumerate(model.parameters)}
        columns = oracle.jacobian_columns(model, rates)
        rank = oracle.rank(columns.values())
        # A sum is learnable if its gradient, as one more row of the Jacobian, adds no rank.
        extended = ([column | {"sum": name in terms} for name, column in columns.items()] for terms in ask.values())
        assert [answer.learnable for answer in row.answers] == [oracle.rank(one) == rank for one in extended]
    assert {answer.learnable for answer in table.answers} == {True, False}


@pytest.mark.parametrize("at", [0.01, 0.5])
def test_rows_that_share_their_work_have_the_direct_answers(at):
    flags = {"noise": "x", "measurement_noise": True, "at": at, "ask": ["rate(q0:X)", "w(q0:X) + w(q1:X)", "sum(m*)"]}
    for row in verify("repetition:2..3", weight="1..3", repeat=[1, 4], **flags).to_json()["rows"][::3]:
        found = verify(row["target"], weight=row["weight"], repeat=row["repeat"], **flags)
        assert row["answers"] == found.to_json()["answers"]


def test_a_table_shows_its_answers_and_exits_by_them(qecid, tmp_path):
    """The two flips of repetition:2 have one syndrome, so either rate lies from 0 to 2p(1 − p)."""
    table, page = ["verify", "repetition:2..3", "--noise", "x", "--at", "0.1"], tmp_path / "table.html"
    outcome = qecid(*table, "--ask", "rate(q0:X)", "--report", page)
    assert outcome.code == 1 and "What was asked is learnable in 1 of 2 rows" in page.read_text()
    for text in (outcome.out, page.read_text()):
        assert all(part in text for part in ("rate(q0:X)", "NOT LEARNABLE, 0 to 0.18", "LEARNABLE, at 0.1"))
    assert "not learnable; $0$ to $0.18$" in qecid(*table, "--ask", "rate(q0:X)", "--latex").out
    assert (qecid(*table).code, qecid(*table, "--ask", "w(q*)").code) == (1, 0)
    assert assert_identifiable("repetition:2..3", noise="x", ask="w(q*)").verdict == "not-identifiable"
    with pytest.raises(AssertionError, match="not-identifiable at repetition:2"):
        assert_identifiable("repetition:2..3", noise="x", ask="rate(q0:X)")


def test_weights_past_the_largest_check_repeat_its_row():
    rows = verify("steane", weight="1..999").rows
    assert [row.weight for row in rows] == list(range(1, 1000))
    assert {(row.verdict, row.rank, row.parameters) for row in rows[3:]} == {direct("steane", weight=4)}


def test_a_table_says_all_that_its_rows_share():
    table = verify("repetition:2..3", levels=2, weight=2, repeat=2)
    assert [row.target for row in table.rows] == ["repetition:2^2", "repetition:3^2"]
    assert "on 2 qubits of a check, in 2 rounds, and the code concatenated to 2 levels, at generic" in table.to_latex()


def test_a_conjecture_needs_two_sizes_to_spare():
    assert not verify("surface:3..6").conjectures
    assert not verify("hamming:2..5").conjectures
    (found,) = verify("surface:2..7").to_json()["conjectures"]
    assert found["sizes"] == [3, 4, 5, 6, 7]
    assert sympy.sympify(found["rank"]).subs("D", 12) == direct("surface:12")[1]


def test_the_assertion_names_the_smallest_bad_size():
    with pytest.raises(AssertionError, match=r"(?s)not-identifiable at toric:2\n.*The twin, exactly"):
        assert_identifiable("toric:L")
    with pytest.raises(AssertionError, match="not-identifiable at toric:2, weight 1"):
        assert_identifiable("toric:2..4")
    assert assert_identifiable(f"bicycle:L,6:{GROSS}", at=0.01)
    assert not verify("toric:L")


def test_the_page_draws_each_size():
    (figure,) = verify(f"bicycle:L,M:{GROSS}").figures().values()
    colours = figure.axes[0].collections[0].get_array()
    assert colours.shape == (7, 7) and colours.sum() == 7 and colours[2, 2] == 1
    assert "conjecture" in verify("surface:3..7", weight="1..1").to_html().lower()


def test_latex(qecid, write, tmp_path):
    named = write("a_b%#é.txt", "XXXX\nZZZZ\n")
    commands = [
        ["toric:L"],
        [f"bicycle:L,M:{GROSS}", "--weight", "2"],
        ["surface:3..7"],
        [str(named), "--repeat", "1..2"],
        [str(named), "--ask", "w(q*:Z)", "--at", "1%"],
    ]
    texts = [qecid("verify", *arguments, "--latex").out for arguments in commands]
    assert r"identifiable for all $L \ge 3$, and not for $L = 2$" in texts[0]
    assert r"for all $L, M \ge 1$ except where $L = 1$ or $M = 1$, and at $(2,2)$, " in texts[1]
    assert "$3 D^2 - 2 D + 2$ of $3 D^2$" in texts[2]
    assert "$[[4,2]]$ code" in texts[4] and "Pauli noise" in texts[4] and "rank $3$ of $12$" in texts[4]
    assert all(text.isascii() for text in texts)
    assert qecid("verify", "shor", "--latex", "--json").code == 2
    if shutil.which("pdflatex"):
        write("all.tex", "\\documentclass{article}\\begin{document}\n" + "\n".join(texts) + "\\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, check=True, capture_output=True)


def test_the_first_sizes_of_a_letter_are_said_at_once():
    family = "1+x+y2:1+y+x2y"
    assert "where L ≤ 2 or M ≤ 2 or M = 5," in verify(f"bicycle:L,M:{family}", weight=2).statement
    found = [verify(f"bicycle:9,{size}:{family}", weight=2).identifiable for size in range(1, 7)]
    assert found == [False, False, True, True, False, True]
