"""Whether a species without a record in a haul was not caught, or was not looked for.

A haul's two recording codes say which standard and bycatch species were written down. Which species are standard
depends on the survey, and is not in the file. So only a haul that recorded neither kind is known to say nothing of
a given species; for the other incomplete codes, the species in doubt are named.
"""

import numpy as np
import pandas as pd

from calibmodels.common.errors import listing
from calibmodels.data.reading.datras import codes
from calibmodels.data.reading.datras.notes import Notes


def _recording_codes(hauls: pd.DataFrame, *spellings: str) -> pd.Series:
    """One code for each haul. A file without the field is taken to have recorded everything."""
    present = [name for name in spellings if name in hauls]
    if not present:
        return pd.Series(codes.ALL_RECORDED, hauls.index)
    first, last = codes.as_codes(hauls[present[0]]), codes.as_codes(hauls[present[-1]])
    return first.where(first.notna(), last.where(last.notna(), "-9"))


def _meaning(field: str, code: str, meanings: dict[str, str]) -> str:
    unknown = "not stated" if code == "-9" else "not a code that ICES defines"
    return f"{field} {code} ({meanings.get(code, unknown)})"


def _with_unknown_catches(lengths: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    """The table with a NaN count for each species that has no row in one of these hauls."""
    catches = hauls[["haul"]].merge(lengths[["species"]].drop_duplicates(), "cross")
    catches = catches.merge(lengths[["haul", "species"]].drop_duplicates(), "left", indicator="source")
    absent = catches.loc[catches["source"] == "left_only", ["haul", "species"]]
    if absent.empty:
        return lengths
    unknown = absent.assign(length=np.nan, count=np.nan, raising=1.0)
    return pd.concat([lengths, unknown], ignore_index=True)


def mark_unrecorded(lengths: pd.DataFrame, hauls: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The table of lengths with the catches that are known to be unrecorded. Those in doubt are noted."""
    standard = _recording_codes(hauls, "StdSpecRecCode")
    bycatch = _recording_codes(hauls, "BySpecRecCode", "BycSpecRecCode")
    with_oxygen = hauls["HaulVal"] != codes.NO_OXYGEN  # without it there are no fish to record
    complete = (standard == codes.ALL_RECORDED) & (bycatch == codes.ALL_RECORDED)
    nothing = with_oxygen & (standard == codes.NONE_RECORDED) & (bycatch == codes.NONE_RECORDED)
    partial = with_oxygen & ~complete & ~nothing

    empty = ~hauls["haul"].isin(lengths["haul"])
    notes.hauls(hauls[empty & ~nothing], "had no HL record of a catch, and so count as having caught nothing.")
    for (standard_code, bycatch_code), coded_hauls in hauls[partial].groupby([standard[partial], bycatch[partial]]):
        recorded = lengths["species"][lengths["haul"].isin(coded_hauls["haul"])]
        never_recorded = lengths["species"][~lengths["species"].isin(recorded)].unique()
        examples = f" None of them has the species {listing(never_recorded)}." if len(never_recorded) else ""
        notes.hauls(
            coded_hauls,
            f"may not have recorded every species: {_meaning('StdSpecRecCode', standard_code, codes.STANDARD_SPECIES)}"
            f", {_meaning('BySpecRecCode', bycatch_code, codes.BYCATCH_SPECIES)}.{examples} A species without a row "
            "counts as not caught, so for one that they did not record, leave these hauls out of both tables.",
        )
    notes.hauls(
        hauls[nothing],
        "recorded no species (StdSpecRecCode 0, BySpecRecCode 0). Each species without a record there has a row whose "
        "'count' is NaN.",
    )
    return _with_unknown_catches(lengths, hauls[nothing])
