"""A folder imports only from those above it, and no module is part of a circle."""

import ast
import graphlib
import io
import re
import sys
import tokenize
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDER = """errors latex display fields rules numbers arrays program derivatives kernel reading proof
    verification theorem testing paper teaching cli __main__""".split()
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "hdsym").rglob("*.py"))
}
AS_A_USER = "hdsym.teaching.solutions", "hdsym.teaching.student_code"
"""Beside the command line, these see the package as a student does."""
KERNEL = [name for name in MODULES if name.startswith("hdsym.kernel")]


def imports(name):
    """Wherever they stand: in a function, or under TYPE_CHECKING, too."""
    for node in ast.walk(ast.parse(MODULES[name].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (module if module in MODULES else node.module for module in inner)


@pytest.mark.parametrize("name", [name for name in MODULES if name != "hdsym"])
def test_no_import_goes_upwards(name):
    own = ORDER.index(name.split(".")[1])
    for other in imports(name):
        if other.startswith("hdsym."):
            assert ORDER.index(other.split(".")[1]) <= own, other
        elif other == "hdsym":
            assert name.startswith("hdsym.cli") or name in AS_A_USER


def test_no_import_goes_in_a_circle():
    graph = {name: set(imports(name)) & set(MODULES) - {name} for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("name", KERNEL)
def test_the_kernel_imports_only_python_and_flint(name):
    for other in imports(name):
        assert other in KERNEL or other.partition(".")[0] in {*sys.stdlib_module_names, "flint"}


def lines_of_code(path):
    source = path.read_text("utf-8")
    layout = tokenize.COMMENT, tokenize.NL, tokenize.NEWLINE, tokenize.INDENT, tokenize.DEDENT
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    lines = {token.start[0] for token in tokens if token.type not in layout and token.string}
    for node in ast.walk(ast.parse(source)):
        docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if docstring or isinstance(node, ast.Import | ast.ImportFrom):
            lines -= set(range(node.lineno, node.end_lineno + 1))
    return len(lines)


def test_the_docs_give_the_kernels_size():
    stated = re.search(r"about ([\d,]+) lines", (ROOT / "docs/kernel.md").read_text("utf-8"))[1]
    counted = sum(lines_of_code(MODULES[name]) for name in KERNEL)
    assert int(stated.replace(",", "")) == pytest.approx(counted, abs=30)
