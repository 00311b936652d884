"""The species and the lengths of fish, which HL and CA records give alike."""

import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import listing
from calibmodels.data.reading.datras import codes
from calibmodels.data.reading.datras.notes import Notes
from calibmodels.data.reading.datras.records import typed


def with_species(records: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The records that name a species, with its accepted WoRMS code as ``species``, or else the code as submitted."""
    submitted = records.groupby(["SpecCodeType", "SpecCode"], dropna=False)["Valid_Aphia"]
    accepted = records["Valid_Aphia"].where(records["Valid_Aphia"].notna(), submitted.transform("first"))
    species = accepted.where(accepted.notna(), records["SpecCode"])
    systems = records["SpecCodeType"].mask(accepted.notna(), "W")
    if systems[species.notna()].nunique() > 1:
        notes.add(
            "The species have more than one kind of code, such as both TSN and WoRMS codes, so one species may have "
            "two. Recode one kind."
        )
    notes.records(records[species.isna()], "had no species, and were left out.")
    return records[species.notna()].assign(species=typed(species.dropna()))


def refuse_unknown_length_codes(fish: pd.DataFrame, number: pd.Series) -> None:
    """Refuse a ``LngtCode`` that ICES does not define, in a record that has a length and a ``number`` of fish."""
    legal = [*codes.LENGTH_CODES, codes.PLUS_GROUP]
    has_length = (number > 0) & fish["LngtClass"].notna()
    illegal = has_length & fish["LngtCode"].notna() & ~fish["LngtCode"].isin(legal)
    columns.refuse(fish["LngtCode"], illegal.to_numpy(), "unknown code", f"Rows are lines. Use {listing(legal)}.")


def class_widths(fish: pd.DataFrame) -> pd.Series:
    """The width of each record's length class, in cm."""
    return fish["LngtCode"].map({code: unit.width for code, unit in codes.LENGTH_CODES.items()}).astype(float)


def length_in_cm(fish: pd.DataFrame, number: pd.Series, notes: Notes) -> pd.Series:
    """The lower limit of each record's class, or NaN where it has no fish at a known length."""
    length_class = fish["LngtClass"].where(number > 0)
    per_cm = fish["LngtCode"].map({code: unit.per_cm for code, unit in codes.LENGTH_CODES.items()}).astype(float)
    length = length_class / per_cm
    notes.records(fish[length_class.notna() & fish["LngtCode"].isna()], "had no LngtCode, and so no unit of length.")

    # A plus group is in the unit of its species' other lengths in the haul, if it then lies above them all.
    catch = [fish["haul"], fish["species"]]
    units = per_cm.where(length.notna()).groupby(catch)
    lower_limit = length_class / units.transform("first").where(units.transform("nunique") == 1)
    plus_group = length_class.notna() & (fish["LngtCode"] == codes.PLUS_GROUP)
    placed = plus_group & (lower_limit >= length.groupby(catch).transform("max"))
    notes.records(
        fish[placed],
        "were plus groups (LngtCode 9). Their 'length' is the group's lower limit, taken to be in the unit of the "
        "species' other lengths in the haul, and the fish may be longer.",
    )
    notes.records(fish[plus_group & ~placed], "were plus groups (LngtCode 9) whose unit of length is not known.")
    return length.mask(placed, lower_limit)
