"""The examples in the README, the docs and the docstrings run, and show what they say."""

import doctest
import importlib
import re
import shlex
import shutil

import pytest
from conftest import ROOT

from qecid.identify import load

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ("identify", "proofs", "estimator", "src/qecid/model", "src/qecid/files", "src/qecid/reports")
SOURCES = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]
PUBLIC = ["qecid.identify", "qecid.estimator", "qecid.proofs", "qecid.proofs.testing"]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def in_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [path for path in SOURCES if "  >>> " in path.read_text("utf-8")], ids=lambda path: path.name
)
def test_docstrings(path):
    module = importlib.import_module(
        ".".join(
            [
                "qecid",
                *path.relative_to(ROOT / "src/qecid" if "src" in path.relative_to(ROOT).parts else ROOT)
                .with_suffix("")
                .parts,
            ]
        )
    )
    failed, attempted = doctest.testmod(module)
    assert failed == 0 < attempted


def test_the_front_door():
    failed, attempted = doctest.testmod(importlib.import_module("qecid"))
    assert failed == 0 < attempted


@pytest.mark.slow
@pages_with("console")
def test_commands(page, qecid, in_examples):
    for command, expected in re.findall(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$ |\Z)", "".join(blocks(page, "console"))):
        outcome = qecid(*shlex.split(command.replace("verify-identifiability", "qecid verify"))[1:])
        assert outcome.code in (0, 1), outcome.err
        assert doctest.OutputChecker().check_output(expected, outcome.out, doctest.ELLIPSIS), outcome.out


@pages_with("pycon")
def test_python(page):
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pages_with("toml")
def test_model_files(page, write):
    for text in blocks(page, "toml"):
        assert None not in load(write("model.toml", text.replace('= "rep', f'= "{ROOT.as_posix()}/examples/rep'))).rates


def test_the_example_files(qecid, in_examples):
    text = (ROOT / "examples/README.md").read_text("utf-8")
    for command in re.findall("`qecid (.*?)`", text):
        assert qecid(*command.split()).code in (0, 1), command
    assert [path.name for path in (ROOT / "examples").iterdir() if f"`{path.name}`" not in text] == ["README.md"]


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall("(?m)^#+ (.*)", (page.parent / target).read_text("utf-8"))
                assert anchor in [re.sub("[^a-z -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_api_is_listed(name):
    section = (ROOT / "docs/python.md").read_text("utf-8").split(f"## {name}\n")[1].split("\n## ")[0]
    listed = {word for cell in re.findall(r"(?m)^\| (`.*?) \|", section) for word in re.findall(r"\w+", cell)}
    assert listed == set(importlib.import_module(name).__all__)
