"""CA records as the table of aged fish, with the species' codes and the length classes of the catches."""

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import listing
from calibmodels.data.reading.datras import codes, fields
from calibmodels.data.reading.datras.fish import class_widths, length_in_cm, refuse_unknown_length_codes, with_species
from calibmodels.data.reading.datras.hauls import haul_names
from calibmodels.data.reading.datras.notes import Notes
from calibmodels.data.reading.datras.records import amounts, typed

_OPTIONAL = ["Valid_Aphia", "SpecCodeType", "Sex", "Maturity", "AreaCode", "PlusGr", "IndWgt"]
_PLAIN_NAMES = {"Age": "age", "CANoAtLngt": "count", "IndWgt": "weight", "Sex": "sex"}
_COLUMNS = ["haul", "year", "quarter", "species", "length", "age", "count", "weight", "sex"]
_COLUMNS += ["Maturity", "AreaCode", "plus_group"]
_SUBMITTED = ["SpecCodeType", "SpecCode"]


def _parsed(records: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """The records with their haul, with numbers and codes, and under the plain names."""
    fish = records.reindex(columns=[*fields.REQUIRED["CA"], *_OPTIONAL]).astype(object)
    fish["haul"] = haul_names(records, key).array
    fish["year"] = typed(fish["Year"]).array
    fish["quarter"] = typed(fish["Quarter"]).array
    for name in ("LngtClass", "Age", "CANoAtLngt", "IndWgt"):
        fish[name] = amounts(fish[name]).to_numpy(float)
    for name in ("LngtCode", "SpecCodeType", "Maturity"):
        fish[name] = codes.as_codes(fish[name]).array

    refuse_unknown_length_codes(fish, fish["CANoAtLngt"].fillna(1))
    undefined = fish["PlusGr"].notna() & (fish["PlusGr"] != codes.AGE_PLUS_GROUP)
    columns.refuse(fish["PlusGr"], undefined.to_numpy(), "unknown code", "Rows are lines. Use '+' or -9.")
    return fish.reset_index().rename(columns=_PLAIN_NAMES)


def _accepted_codes(fish: pd.DataFrame, catches: pd.DataFrame) -> pd.Series:
    """Each record's accepted code. Where HL records have the same submitted code it is theirs, even if that is none."""
    catches = catches.reindex(columns=[*_SUBMITTED, "Valid_Aphia"]).astype(object)
    catches["SpecCodeType"] = codes.as_codes(catches["SpecCodeType"]).array
    accepted = catches.sort_values("Valid_Aphia").drop_duplicates(_SUBMITTED)  # a blank is sorted last
    matched = fish[_SUBMITTED].merge(accepted, "left", indicator="source")
    return matched["Valid_Aphia"].where(matched["source"] == "both", fish["Valid_Aphia"])


def _in_classes_of_catches(fish: pd.DataFrame, lengths: pd.DataFrame, notes: Notes) -> pd.Series:
    """The lengths, in the finest classes that the species' catches have. A key must have the catches' classes."""
    width_of_catches = fish["species"].map(lengths.groupby("species")["width"].min()).astype(float)
    width = class_widths(fish)
    finer = width < width_of_catches
    lower_limit = width_of_catches * np.floor(fish["length"] / width_of_catches)
    notes.records(
        fish[finer & (lower_limit < fish["length"])],
        "were measured more finely than their species' catches, and were put in the catches' length classes.",
    )

    coarser = fish["species"][width > width_of_catches].unique()
    if len(coarser):
        notes.add(
            f"Aged fish of the species {listing(coarser, 3)} are in wider length classes than some of their catches. "
            "Group both tables to the widest with cm.bin_lengths before making a key."
        )
    return fish["length"].mask(finer, lower_limit)


def _note_plus_groups(fish: pd.DataFrame, notes: Notes) -> None:
    grouped = fish[fish["plus_group"]]
    youngest = grouped.groupby("species")["age"].min()
    limits = ", ".join(f"{age:g} for the species {species}" for species, age in youngest.items())
    notes.records(
        grouped,
        "were plus groups (PlusGr +), whose fish may be older than their 'age'. Give survey_index a plus_group= of "
        f"at most {limits}.",
    )


def age_table(
    records: pd.DataFrame,
    key: list[str],
    catches: pd.DataFrame,
    lengths: pd.DataFrame,
    hauls: pd.DataFrame,
    notes: Notes,
) -> pd.DataFrame:
    """A row for each CA record with a fish. ``catches`` are the HL records, and ``lengths`` the table made of them."""
    notes.kind = "CA"
    fish = _parsed(records, key)
    fish["Valid_Aphia"] = _accepted_codes(fish, catches)
    fish = with_species(fish, notes)

    notes.records(fish[fish["count"].isna()], "had no number of fish, and were each taken as one fish.")
    notes.records(fish[fish["count"] == 0], "were of 0 fish, and were left out.")
    fish = fish[fish["count"] != 0].fillna({"count": 1})

    fish["length"] = length_in_cm(fish, fish["count"], notes)
    fish["length"] = _in_classes_of_catches(fish, lengths, notes)
    fish["weight"] = fish["weight"].where(fish["weight"] > 0)
    fish["plus_group"] = fish["PlusGr"].notna() & fish["age"].notna()

    notes.records(fish[fish["age"].isna()], "had no age. Their 'age' is NaN, and they enter no key.")
    notes.records(fish[fish["LngtClass"].isna()], "had no length. Their 'length' is NaN, and they enter no key.")
    _note_plus_groups(fish, notes)
    notes.records(fish[~fish["haul"].isin(hauls["haul"])], "were of an invalid or unlisted haul, and were kept.")
    return fish[_COLUMNS].infer_objects().reset_index(drop=True)
