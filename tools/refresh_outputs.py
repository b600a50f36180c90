"""Store fresh outputs in the named notebooks, or in all, and draw the README's picture.

A live widget cannot be stored, so a line of text stands in for it.
"""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import hdsym as hd
from hdsym.teaching import plot_rule

ROOT = Path(__file__).parents[1]
WIDGET = "application/vnd.jupyter.widget-view+json"

for path in sys.argv[1:] or sorted((ROOT / "notebooks").glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, record_timing=False, store_widget_state=False).execute()
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if WIDGET in output.get("data", {}):
                output.data = {"text/plain": "Run the notebook to get the slider."}
    nbformat.write(notebook, path)
    print(path)

picture = plot_rule(hd.asec, lambda x: 1 / (x * hd.sqrt(x**2 - 1)), span=(-4, 4))
picture.figure.savefig(ROOT / "docs" / "asec.png", dpi=100)
