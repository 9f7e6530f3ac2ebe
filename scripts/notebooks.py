"""Runs every notebook: `python scripts/notebooks.py`. With `--write`, their outputs are replaced by the new ones."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in sorted((Path(__file__).resolve().parent.parent / "notebooks").glob("*.ipynb")):
        notebook = NotebookClient(nbformat.read(path, as_version=4), timeout=600, record_timing=False).execute()
        if "--write" in sys.argv:
            # A result's own figures would triple the size of the lessons, which draw what they need.
            for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
                output.get("data", {}).pop("text/html", None)
            nbformat.write(notebook, path)
        print(f"ran {path.name}")
