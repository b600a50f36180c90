"""The course as nbgrader assignments: one for each notebook, with a test for each exercise."""

from __future__ import annotations

import copy
import re
from typing import Any

from hdsym.reading.callables import flat
from hdsym.teaching.bank import EXERCISES
from hdsym.teaching.working import source_of

CONFIG = """\
c = get_config()  # noqa: F821

c.CourseDirectory.course_id = "hdsym"
c.ClearSolutions.code_stub = {"python": "# Write your answer above."}
c.Execute.timeout = 300
"""
_CHECK = re.compile(
    r'\n*^EXERCISES\["(?P<number>[\d.]+)"\]\.check\((?P<name>\w+)\)\Z', re.MULTILINE
)


def model_code(number: str, name: str) -> str:
    """Code that binds the name to the exercise's model answer."""
    found = EXERCISES[number].solution(working=False)
    model = getattr(found, "answer", found)
    if callable(model) and hasattr(model, "__qualname__"):
        renaming = "" if name == model.__name__ else f"\n\n\n{name} = {model.__name__}"
        return source_of(model) + renaming
    texts = list(map(str, flat(model)))
    return f"{name} = {texts if len(texts) > 1 else texts[0]!r}"


def _cell(cell: Any, source: str, name: str, **marks: Any) -> Any:
    kinds = {"grade": False, "solution": False, "locked": False, "task": False} | marks
    nbgrader = {"schema_version": 3, "grade_id": name, **kinds}
    return cell | {"id": name, "source": source, "metadata": {"nbgrader": nbgrader}}


def assignment(notebook: dict[str, Any]) -> dict[str, Any]:
    """A notebook without its outputs, in which each exercise is a cell to fill in and a test."""
    cells = []
    for cell in copy.deepcopy(notebook["cells"]):
        if cell["cell_type"] == "code":
            cell |= {"outputs": [], "execution_count": None}
        if not (check := _CHECK.search(source := "".join(cell["source"]))):
            cells.append(cell)
            continue
        number, name, label = check["number"], check["name"], check["number"].replace(".", "-")
        model = f"\n\n### BEGIN SOLUTION\n{model_code(number, name)}\n### END SOLUTION"
        test, points = f'EXERCISES["{number}"].mark({name})', EXERCISES[number].points
        cells += [
            _cell(cell, source[: check.start()] + model, f"answer-{label}", solution=True),
            _cell(cell, test, f"test-{label}", grade=True, locked=True, points=points),
        ]
    return notebook | {"cells": cells}
