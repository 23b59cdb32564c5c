"""What was written against a release, or stored by it, still works. The release comes from git."""

import ast
import doctest
import importlib
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qlib
from qlib.reproduction import documents, specs, tables
from qlib.reproduction.papers import PAPERS

ROOT = Path(__file__).parents[1]
RELEASES = ["a437408"]
NAMES = [
    "abolnikov_bulk_service",
    "choi_dependent_service",
    "li_sample_averages",
    "yu_working_vacation",
    "zhernovyi_busy_period",
]


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    command = ["git", "archive", "--output", folder / "release.zip", request.param]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, f"these tests need a clone with its history: {result.stderr}"
    shutil.unpack_archive(folder / "release.zip", folder / "files")
    return folder / "files"


def public(body):
    definitions = [node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    return [node for node in definitions if not node.name.startswith("_")]


def test_every_function_class_and_method_is_where_it_was(release):
    missing, paths = [], set((release / "qlib").rglob("*.py")) - {release / "qlib" / "__main__.py"}
    for path in paths:
        name = ".".join(path.relative_to(release).with_suffix("").parts).removesuffix(".__init__")
        module = importlib.import_module(name)
        for node in public(ast.parse(path.read_text(encoding="utf-8")).body):
            if not hasattr(module, node.name):
                missing.append(f"{name}.{node.name}")
            elif isinstance(node, ast.ClassDef):
                members = [member.name for member in public(node.body)]
                owner = getattr(module, node.name)
                missing += [f"{node.name}.{key}" for key in members if not hasattr(owner, key)]
    assert len(paths) > 50 and missing == []


@pytest.mark.parametrize("page", ["README.md", "docs/models.md", "docs/parameters.md"])
def test_the_examples_of_the_manual(release, page):
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    result = doctest.testfile(str(release / page), False, optionflags=flags, encoding="utf-8")
    assert result.attempted and not result.failed


@pytest.mark.parametrize("name", NAMES)
def test_parameter_files_and_results(release, name):
    paper, results = PAPERS[name], release / "figures" / name
    template = release / "qlib" / "reproduction" / "parameters" / f"{name}.yaml"
    for path in template, results / "parameters.json":
        assert paper.changed(paper.complete(paper.read(documents.load(path)))) == []
    for path in (release / "tests" / "parameters").glob(f"{name}-*"):
        assert paper.changed(paper.complete(paper.read(documents.load(path))))
    assert set(os.listdir(results)) <= set(os.listdir(ROOT / "figures" / name))


PICKLING = """
import pickle, sys
from qlib.reproduction import specs
from qlib.reproduction.papers import PAPERS
import qlib
assert qlib.__file__.startswith(sys.argv[1])
models = [build() for p in PAPERS.values() for build in p.models(p.defaults()).values()]
sys.stdout.buffer.write(pickle.dumps((models, [specs.as_data(m.parameters) for m in models])))
"""


def test_pickled_models(release):
    command = [sys.executable, "-c", PICKLING, str(release)]
    models, data = pickle.loads(subprocess.check_output(command, cwd=release))
    assert {type(model).__name__ for model in models} == {
        n for n in qlib.__all__ if n.endswith("Queue")
    }
    assert [specs.as_data(model.parameters) for model in models] == data


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [None, 1, 2])
@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_of_the_release_runs(release, name, parameters, tmp_path):
    stored, folder = release / "figures" / name, tmp_path / "figures" / name
    shutil.copytree(stored, folder)  # the run replaces a result folder of the release
    (folder / "mine.txt").write_text("notes")
    command = [sys.executable, "-m", "papermill", release / "notebooks" / f"{name}.ipynb"]
    command += ["out.ipynb", "-p", "output_dir", "."]
    if parameters:
        command += ["-f", release / "tests" / "parameters" / f"{name}-{parameters}.yaml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-2000:]
    written = json.loads((folder / "manifest.json").read_text())["files"]
    assert set(os.listdir(folder)) == {*written, "mine.txt"}
    if not parameters:
        assert set(os.listdir(stored)) <= set(written)
        then, now = (tables.read_csv(path / "scorecard.csv") for path in (stored, folder))
        assert [row[:3] for row in now] == [row[:3] for row in then]
