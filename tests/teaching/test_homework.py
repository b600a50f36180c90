"""From release to marks, with real nbgrader."""

import csv
import os
import subprocess
import sys

import nbformat

from hdsym.cli import main

NOTEBOOK = "week06/6-jacobians-hessians-and-cost.ipynb"
LOOP = """
def my_hessian(f, x):
    unit = np.eye(len(x))
    return np.array([[f(hd.HyperDual(x, a, b, 0)).ddx for a in unit] for b in unit])
"""
RIGHT = {
    "6-1": 'answer = "[[2y + y²e^(xy), 2x + (1 + xy)e^(xy)], [2x + (1 + xy)e^(xy), x²e^(xy)]]"',
    "6-2": 'answer = "n(n-1)/2"',
    "6-3": 'answer = "x - x/3"',
    "6-4": LOOP,
    "6-5": 'answer = [["y", "x"], ["1", "cos y"], ["0", "2y"]]',
}
PARTLY_RIGHT = {
    "6-2": 'answer = "n(n-1)/2"',
    "6-3": 'answer = "3x/4"',
    "6-5": 'answer = [["y", "x"], ["1", "sin y"], ["1", "y"]]',
}


def test_from_release_to_marks(tmp_path):
    assert main(["course", str(tmp_path), "--homework"]) == 0
    folder = tmp_path / "homework"
    private = dict.fromkeys(["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"], str(tmp_path / ".jupyter"))
    private["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]

    def nbgrader(*words):
        command = [sys.executable, "-m", "nbgrader", *words]
        done = subprocess.run(
            command, cwd=folder, env=os.environ | private, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr

    nbgrader("generate_assignment", "week06")
    released = folder / "release" / NOTEBOOK
    assert "SOLUTION" not in released.read_text("utf-8")
    assert "2*x/3" not in released.read_text("utf-8")
    for student, answers in {"right": RIGHT, "partly": PARTLY_RIGHT, "empty": {}}.items():
        notebook = nbformat.read(released, as_version=4)
        for cell in notebook.cells:
            label = cell.metadata.get("nbgrader", {}).get("grade_id", "")
            cell.source = answers.get(label.partition("answer-")[2], cell.source)
        (target := folder / "submitted" / student / NOTEBOOK).parent.mkdir(parents=True)
        nbformat.write(notebook, target)
    nbgrader("autograde", "week06")
    nbgrader("export")
    with open(folder / "grades.csv", newline="") as file:
        marks = {
            row["student_id"]: (row["score"], row["max_score"]) for row in csv.DictReader(file)
        }
    assert marks == {"right": ("7.0", "7.0"), "partly": ("1.5", "7.0"), "empty": ("0.0", "7.0")}
