"""`hdsym course`"""

from __future__ import annotations

import argparse
import importlib.util
import json
import shlex
from pathlib import Path

import hdsym


def _number(notebook: Path) -> int:
    return int(notebook.name.partition("-")[0])


def notebooks() -> list[Path]:
    """The course's notebooks: inside the installed package, or beside it in a checkout."""
    package = Path(hdsym.__file__).parent
    for folder in (package / "teaching" / "notebooks", package.parent / "notebooks"):
        if found := list(folder.glob("[0-9]*-*.ipynb")):
            return sorted(found, key=_number)
    raise FileNotFoundError("this installation has no notebooks; install hdsym again")


def _write(target: Path, content: bytes) -> None:
    """A file that is there already is never overwritten."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with target.open("xb") as file:
            file.write(content)
        print(f"copied     {target}")
    except FileExistsError:
        same = target.is_file() and target.read_bytes() == content
        print(
            f"unchanged  {target}"
            if same
            else f"kept       {target} (it differs; move it away to get a fresh copy)"
        )


def _write_homework(folder: Path) -> None:
    from hdsym.teaching import homework

    _write(folder / "nbgrader_config.py", homework.CONFIG.encode())
    for source in notebooks():
        notebook = homework.assignment(json.loads(source.read_bytes()))
        target = folder / "source" / f"week{_number(source):02}" / source.name
        _write(target, json.dumps(notebook, indent=1).encode() + b"\n")
    print(f"\nThe homework holds the solutions: do not hand out {folder}.")
    print("In that folder, release with:  nbgrader generate_assignment week01")


def run(options: argparse.Namespace) -> int:
    folder = Path(options.folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; name a folder for the notebooks")
    for source in notebooks():
        _write(folder / source.name, source.read_bytes())
    if options.homework:
        _write_homework(folder / "homework")
    if not all(map(importlib.util.find_spec, ("jupyterlab", "ipywidgets"))):
        print("\nInstall JupyterLab first:  pip install jupyterlab ipywidgets", end="")
    print(f"\nOpen the notebooks with:   jupyter lab {shlex.quote(str(folder))}")
    return 0
