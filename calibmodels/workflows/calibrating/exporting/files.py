"""Writing a study's table, in the format that the file's name asks for."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import InputError
from calibmodels.common.spreadsheet import csv_file, xlsx_file


def write_factors(path: FilePath, frame: pd.DataFrame, notes: Sequence[str]) -> None:
    """Write the table as CSV, or with its notes as xlsx."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise InputError(f"Cannot tell which format {os.fspath(path)!r} should have. End its name in .csv or .xlsx.")
    write_atomically(path, csv_file(frame) if suffix == ".csv" else xlsx_file("factors", frame, notes))
