"""What a result says about its own making."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

FORMAT = 1
_PACKAGES = ("queueing-papers", "numpy", "scipy", "numba", "mpmath", "matplotlib", "papermill")


def versions() -> dict[str, str]:
    return {
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _PACKAGES},
    }


def _text(data: Any) -> bytes:
    return (json.dumps(data, indent=1) + "\n").encode()


def files(name: str, parameters: dict[str, Any], written: list[str]) -> dict[str, bytes]:
    """Return the records of a run. `parameters.json` is itself a parameter file."""
    records = {"parameters.json": _text(parameters), "versions.json": _text(versions())}
    listed = sorted([*written, *records, "manifest.json"])
    return {
        **records,
        "manifest.json": _text({"format": FORMAT, "notebook": name, "files": listed}),
    }


def earlier_files(folder: Path) -> set[str]:
    """Return the names of the files that an earlier run wrote here; others are the user's."""
    try:
        names = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))["files"]
        return {name for name in names if name == Path(name).name}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
