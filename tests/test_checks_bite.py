"""The committed notebooks are in step with their sources, and each way to spoil one is caught."""

import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest

from qlib.reproduction import claims, notebooks
from qlib.reproduction.papers import PAPERS
from qlib.reproduction.tables import Printed, number
from qlib.simulation import Estimate

ROOT = Path(__file__).parents[1]
NAME = "zhernovyi_busy_period"


@pytest.mark.parametrize("name", PAPERS)
def test_the_committed_files_are_in_step(name):
    assert len(list((ROOT / "figures" / name).glob("*.csv"))) > 5
    assert notebooks.problems(PAPERS[name].source, ROOT / "figures" / name) == []


@pytest.fixture
def copy(tmp_path):
    for path in (ROOT / "notebooks").glob(f"{NAME}.*"):
        shutil.copy(path, tmp_path)
    shutil.copytree(ROOT / "figures" / NAME, tmp_path / "figures")
    return tmp_path


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "old", "new", "problem"),
    [
        (
            f"{NAME}.ipynb",
            '"execution_count": 3,',
            '"execution_count": null,',
            "was never executed",
        ),
        (f"{NAME}.py", "capacity = 4", "capacity = 5", f"differs from {NAME}.py"),
        (f"{NAME}.py", "this one is ours", "this one is mine", f"differs from {NAME}.py"),
        ("figures/theorem_2.csv", "0.6846468358", "0.6846468359", "theorem_2.csv differs"),
        ("figures/busy_period.csv", "1,Erlang,0.", "1,Erlang,1.", "busy_period.csv differs"),
    ],
)
def test_a_file_out_of_step_is_found(copy, file, old, new, problem):
    edit(copy / file, old, new)
    (found,) = notebooks.problems(copy / f"{NAME}.py", copy / "figures")
    assert problem in found


@pytest.mark.parametrize(
    ("old", "new", "failures"),
    [
        ("this one is ours", "this one is mine", 0),
        ("0.6846468358", "0.6846468359", 1),
        ("[m + 1] * 2", "[m + 1.001] * 2", 1),
    ],
    ids=["prose", "a digit in a table", "a curve in a figure"],
)
def test_nbval_fails_on_a_changed_result(copy, old, new, failures):
    path = copy / f"{NAME}.ipynb"
    notebook = nbformat.read(path, as_version=4)
    last = next(i for i, cell in enumerate(notebook.cells) if '"theorem_2"' in cell.source)
    del notebook.cells[last + 1 :]
    nbformat.write(notebook, path)
    edit(path, old, new)
    # -rN drops the summary, which repeats each failure in full when the variable CI is set.
    command = [sys.executable, "-m", "pytest", "-rN", "--nbval", "--nbval-current-env", path.name]
    result = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    assert result.stdout.count("Cell outputs differ") == result.returncode == failures, (
        result.stdout
    )


def judge(paper, erratum="", **routes):
    return claims.judge("(1)", "a number", paper, routes, 1e-8, erratum, "")


def test_a_verdict_follows_from_the_numbers():
    assert judge(Printed(["0.123"]), "A slip.", a=[0.12349], b=[0.12349]).verdict == "reproduced"
    row = judge(Printed(["0.123"]), "A slip.", a=[0.12351], b=[0.12351])
    assert (row.verdict, row.evidence) == (
        "corrected",
        "Printed 0.123, ours 0.124 by a and b. A slip.",
    )


@pytest.mark.parametrize(
    "failing",
    [
        lambda: judge(1.0, a=2.0, b=2.0),
        lambda: judge(1.0, "One route is no proof.", a=2.0),
        lambda: judge(1.0, a=1.0, b=1.0 + 1e-7),
        lambda: judge(np.nan, a=1.0),
        lambda: judge(1.0, a=np.inf),
        lambda: judge([], a=[]),
        lambda: judge(0.5, a=0.5, simulation=Estimate(0.54, 0.01, 0.95)),
        lambda: judge(0.5, simulation=Estimate(0.54, 0.01, 0.95)),
    ],
)
def test_a_failed_cross_check_fails_the_run(failing):
    with pytest.raises(claims.CrossCheckError):
        failing()


def test_rounding_noise_does_not_reach_the_text():
    assert number(-1e-17, ".6f") == "0.000000"
    assert number(0.125 + 1e-15, ".2f") == number(0.125 - 1e-15, ".2f")
