"""What qecid prints stays readable on a console without Unicode, and in LaTeX without packages."""

import ast
import io
import sys

import pytest
from conftest import ROOT

from qecid.cli import terminal
from qecid.identify import verify
from qecid.reports import latex


def printed(text, encoding, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        terminal.spell_out_what_cannot_be_encoded()
    stream.write(text)
    stream.flush()
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_every_character_in_the_source_is_spelled_out(encoding, monkeypatch):
    folders = ("identify", "estimator", "proofs", "src/qecid/cli")
    sources = [path.read_text("utf-8") for folder in folders for path in (ROOT / folder).rglob("*.py")]
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    characters = {character for text in texts for character in text if not character.isascii()}
    assert "∞" in characters
    spelled = {character: printed(character, encoding, monkeypatch) for character in characters}
    assert {one: text for one, text in spelled.items() if any(mark in text for mark in ("\\", "?", "U+"))} == {}


def test_spellings(monkeypatch):
    assert printed("χ² ≤ ∞, λ₁, é, µ, 中", "ascii", monkeypatch) == "chi^2 <= infinity, lambda_1, e, mu, [U+4E2D]"


@pytest.mark.parametrize(
    ("name", "written"),
    [("α", r"$\alpha$"), ("λΩ", r"$\lambda$$\Omega$"), ("é", r"\'{e}"), ("e\u0301", r"\'{e}"), ("ж", "zhe")],
)
def test_names_in_latex(name, written, qecid):
    assert latex.typed(name) == rf"\texttt{{{written}}}"
    for command in ("verify", "symbolic"):
        text = qecid(command, "repetition:2", "--noise", "x", "--tie", f"{name}=q*", "--latex").out
        assert written in text and all(line.isascii() or line.startswith("%") for line in text.split("\n"))


def test_latex_states_ranges_and_answers():
    """Only w(q0:X) + w(q1:X) is seen, so either rate lies between 0 and 2p(1 − p)."""
    text = verify("ZZ", noise="x", at=0.1, ranges=True, ask=["1/rate(q0:X)", "w(q*:X)"]).to_latex()
    assert r"\texttt{q0:X} & $0$ & $0.18$ & yes" in text
    assert r"between $5.55556$ and $\infty$" in text and "can be learned, and is $0.446287$." in text
    assert latex.number(2e-7) == r"$2 \times 10^{-7}$"
