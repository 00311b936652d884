"""Whatever was left out or assumed in reading a file, gathered for one warning."""

import pandas as pd

from calibmodels.common.errors import listing, plural


class Notes:
    """The lines of the warning. A note about no record at all is not made."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.kind = "HL"  # of the records that are being read

    def add(self, text: str) -> None:
        """Note something about the file as a whole."""
        self.lines.append(text)

    def records(self, records: pd.DataFrame, text: str) -> None:
        """Note something about these records."""
        if len(records):
            self.add(f"{plural(len(records), f'{self.kind} record')} (first: line {records['line'].iloc[0]}) {text}")

    def hauls(self, hauls: pd.DataFrame, text: str) -> None:
        """Note something about these hauls."""
        if len(hauls):
            self.add(f"{plural(len(hauls), 'haul')} ({listing(hauls['haul'], 2)}) {text}")
