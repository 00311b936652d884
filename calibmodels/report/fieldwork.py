"""What a study keeps about its trial beside the catches: the hauls, and what was left out. No factor depends on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

EFFORTS = ("effort of first", "effort of second")


@dataclass(frozen=True, eq=False)
class Fieldwork:
    """The record that ``cm.calibrate`` makes of its tables.

    Attributes
    ----------
    pairs : a row per ``pair``, with such of ``date`` (as ISO text), ``depth``, ``latitude``, ``longitude`` and the
        ``EFFORTS`` as the tables had. Unpaired hauls have a row each, and ``is_second`` tells their vessel.
    unknown : a row for each catch of unknown size: its ``species``, its ``measure``, and its ``pair`` as text.
    unpartnered : the hauls that ``pair_catches`` left out for lack of a partner, as text.
    ships : for each ship that ``vessels=`` met, its name, the vessel that it counts as or None, and its hauls.
    pairs_made : the number of pairs that ``pair_catches`` made, or None if no table carried its record.
    unrecorded : the measures whose table carried no such record.
    """

    pairs: pd.DataFrame
    unknown: pd.DataFrame
    unpartnered: list[str]
    ships: list[tuple[str, str | None, int]]
    pairs_made: int | None
    unrecorded: list[str]

    def as_plain(self) -> dict[str, Any]:
        """Its tables and lists, for saving."""
        return dict(vars(self))

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Fieldwork":
        """The inverse of ``as_plain``."""
        return cls(**plain)
