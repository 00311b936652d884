"""The real data and the Python peers. Each is loaded only by a part that uses it, and raises `Lacking` if absent."""

import importlib
import sys
from pathlib import Path

from targets import Lacking

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # for the tests' helpers

import support


def shared_file(name):
    """The path of a file of real data or reference code."""
    path = support.SHARED / name
    if not path.exists():
        raise Lacking(f"it needs the file ../shared/{name}, which is not part of this repository.")
    return path


def hake(species="paradoxus"):
    """The real paired tows of a Cape hake."""
    shared_file("data/hake_paired.csv")
    return support.hake(species)


def python_package(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise Lacking(f"it needs the Python package {error.name}. Run: pip install {name}") from error
