"""Every notebook with parameters far from its paper's. They change no verdict."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from qlib.reproduction import documents, specs, tables
from qlib.reproduction.papers import PAPERS

SETS = sorted((Path(__file__).parent / "parameters").glob("*.yaml"))


@pytest.mark.parametrize("name", PAPERS)
def test_each_notebook_has_two_sets_or_more(name):
    assert [path.stem[:-2] for path in SETS].count(name) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["qlib", "papermill"])
@pytest.mark.parametrize("path", SETS, ids=lambda path: path.stem)
def test_a_rerun(path, tool, tmp_path):
    paper = PAPERS[path.stem[:-2]]
    arguments = {
        "qlib": ["reproduce", paper.name, "--out", "."],
        "papermill": [paper.source.with_suffix(".ipynb"), "out.ipynb", "-p", "output_dir", "."],
    }[tool]
    command = [sys.executable, "-m", tool, *arguments, "-f", path]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-2000:]
    folder = tmp_path / "figures" / paper.name
    recorded = json.loads((folder / "parameters.json").read_text())
    assert recorded == specs.as_data(paper.complete(paper.read(documents.load(path))))
    committed = Path(__file__).parents[1] / "figures" / paper.name
    assert (folder / "scorecard.csv").read_bytes() == (committed / "scorecard.csv").read_bytes()
    assert "agrees" in [row[1] for row in tables.read_csv(folder / "checks.csv")]
    assert {p.name for p in committed.glob("*.png")} == {p.name for p in folder.glob("*.png")}
