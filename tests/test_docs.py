"""The examples in the README and the docs run, and print what they show."""

import doctest
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.special

import hdsym as hd
from hdsym.arrays.dispatch import FUNCTIONS, UFUNCS
from hdsym.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.frameworks] * (p.stem == "frameworks"), id=p.name)
        for p in PAGES
    ],
)
def test_examples(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rules.toml").write_text("".join(blocks(page, "toml")), "utf-8")
    names = {}
    exec("".join(blocks(page, "python")), names)
    for name in [name for name in names if name.startswith("test_")]:
        names[name]()
    session = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), names, page.name, None, 0
    )
    assert (
        not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        .run(session)
        .failed
    )
    for command, shown in re.findall(
        r"^\$ hdsym (.*)\n((?:[^$].*\n)*)", "".join(blocks(page, "console")), re.MULTILINE
    ):
        capsys.readouterr()
        main(shlex.split(command))
        assert doctest.OutputChecker().check_output(
            shown, capsys.readouterr().out, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        ), command
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def words(page):
    return set(re.findall(r"\w+", (ROOT / "docs" / page).read_text("utf-8")))


def test_every_public_name_is_documented():
    assert {*dir(hd), *hd.teaching.__all__} <= words("api.md") | words("teaching.md")


def test_every_covered_function_is_listed():
    ufuncs = {name for name in UFUNCS if hasattr(np, name) or hasattr(scipy.special, name)}
    shipped = {name for name in ufuncs if getattr(UFUNCS[name], "is_shipped", True)}
    assert {f.__name__ for f in FUNCTIONS} | shipped <= words("numpy.md")
