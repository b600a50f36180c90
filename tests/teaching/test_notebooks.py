import ast
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from hdsym.teaching import EXERCISES, homework

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def run(notebook):
    NotebookClient(notebook, timeout=300).execute()
    printed = outputs(notebook)
    assert not [o for o in printed if o.get("name") == "stderr" and "font cache" not in o.text]
    return "".join(o.get("text", "") for o in printed)


def exercises_of(path):
    return [n for n in EXERCISES if n.partition(".")[0] == path.name.partition("-")[0]]


def test_there_is_a_notebook_for_each_exercise():
    assert sorted(n for path in NOTEBOOKS for n in exercises_of(path)) == sorted(EXERCISES)


@each_notebook
def test_a_notebook_has_its_outputs_and_runs_without_answers(path):
    notebook = nbformat.read(path, as_version=4)
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    text = "\n".join(cell.source for cell in notebook.cells)
    assert re.findall(r'EXERCISES\["(.*?)"\]\.check', text) == exercises_of(path)
    assert re.search(r"teaching\.(slider|sweep)\(", text)
    run(notebook)
    shown = [output.get("data", {}).get("text/plain", "") for output in outputs(notebook)]
    assert not [text for text in shown if re.search("^(correct|points):", text, re.MULTILINE)]


@each_notebook
def test_a_notebook_runs_with_the_solutions(path):
    filled = nbformat.from_dict(homework.assignment(nbformat.read(path, as_version=4)))
    printed = run(filled)
    assert len(re.findall("^correct: ", printed, re.MULTILINE)) == len(exercises_of(path))
    assert "supplied solution" not in printed


def assigned(statements):
    """The global names that these bind, but not to SymPy's symbols."""
    for node in statements:
        if isinstance(node, ast.Assign | ast.For) and "ymbol" not in ast.unparse(node):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name))
        if isinstance(node, ast.For | ast.With):
            yield from assigned(node.body)


@each_notebook
def test_no_formula_can_pick_up_a_leftover_number(path):
    bound = set()
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "code":
            for number in re.findall(r'EXERCISES\["(.*?)"\]\.check\(answer', cell.source):
                assert bound.isdisjoint(EXERCISES[number]._judge.names), number
            bound.update(assigned(ast.parse(cell.source).body))
