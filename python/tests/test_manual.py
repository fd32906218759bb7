"""The Python in the README, the manual and the notebook runs."""

import doctest
import re
from pathlib import Path

import nbclient
import nbformat
import pytest

import ferrofhe

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    # A cluster is started only by the tests that have a network of their own.
    blocks = [block for block in blocks if "ferrofhe.ray" not in block]
    assert any("assert" in block for block in blocks)
    exec("\n".join(blocks), {})


def test_the_docstring():
    failed, tried = doctest.testmod(ferrofhe)
    assert tried and not failed


def test_the_tutorial_draws_its_plot(tmp_path):
    notebook = nbformat.read(ROOT / "python" / "tutorial.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
