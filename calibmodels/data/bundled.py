"""The published tables that ship with the package. ``tables/README.md`` cites each."""

from importlib import resources

import pandas as pd


def table(name: str) -> pd.DataFrame:
    """A fresh copy of one table."""
    with (resources.files("calibmodels.data") / "tables" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
