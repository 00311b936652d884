"""HL records as the table of lengths. A catch that is there but cannot be known has a row whose count is NaN."""

import numpy as np
import pandas as pd

from calibmodels.common.errors import listing
from calibmodels.data.reading.datras import codes, counts, fields
from calibmodels.data.reading.datras.fish import class_widths, length_in_cm, refuse_unknown_length_codes, with_species
from calibmodels.data.reading.datras.notes import Notes
from calibmodels.data.reading.datras.records import amounts

_COLUMNS = ["haul", "species", "length", "count", "raising", "sex", "width"]
_OPTIONAL = ["Valid_Aphia", "SpecCodeType", "DevStage", "LenMeasType", "CatCatchWgt"]
# TotalNo, NoMeas and SubFactor are given for each of these. Two codes of one species each have their own.
_CATEGORY = ["haul", "species", "SpecCode", "sex", "DevStage", "CatIdentifier"]


def _parsed(records: pd.DataFrame, hauls: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The records with numbers, codes, species and categories, and their haul's ``DataType`` and ``duration``."""
    fish = records.reindex(columns=["haul", *fields.REQUIRED["HL"], *_OPTIONAL])
    fish[_OPTIONAL] = fish[_OPTIONAL].astype(object)
    for name in fields.AMOUNTS:
        fish[name] = amounts(fish[name]).to_numpy(float)
    for name in ("SpecVal", "LngtCode", "SpecCodeType", "LenMeasType"):
        fish[name] = codes.as_codes(fish[name]).array
    refuse_unknown_length_codes(fish, fish["HLNoAtLngt"])

    fish = fish.reset_index().rename(columns={"Sex": "sex"})
    fish = with_species(fish.merge(hauls[["haul", "DataType", "duration"]], "left", "haul"), notes)
    return fish.assign(
        category=fish.groupby(_CATEGORY, dropna=False).ngroup(),
        duration=fish["duration"].where(fish["duration"] > 0),
        SubFactor=fish["SubFactor"].where(fish["SubFactor"] > 0),
        CatCatchWgt=pd.to_numeric(fish["CatCatchWgt"], errors="coerce"),
    )


def _unknown_catches(fish: pd.DataFrame, notes: Notes) -> pd.Series:
    """Whether each record's codes say that its numbers, if it has any, are not the catch."""
    validity = fish["SpecVal"]
    unusable = codes.NOT_FOR_USE | codes.NOT_COUNTED
    for code, meaning in unusable.items():
        notes.records(fish[validity == code], f"had SpecVal {code}: {meaning}. Their 'count' is NaN.")
    unknown = validity.isin(list(unusable))
    for field, defined in (("SpecVal", codes.SPECIES_VALIDITIES), ("DataType", codes.DATA_TYPES)):
        undefined = fish[field].notna() & ~fish[field].isin(defined)
        notes.records(
            fish[undefined],
            f"had {field} {listing(fish[field][undefined].unique())}, which ICES does not define. Their 'count' is "
            f"NaN until you correct it to one of {listing(defined, 12)}.",
        )
        unknown |= undefined
    notes.records(fish[fish["DataType"].isna()], "were of a haul without a DataType. Their 'count' is NaN.")
    return unknown | fish["DataType"].isna()


def _note_doubtful_validity(fish: pd.DataFrame, notes: Notes) -> None:
    validity = fish["SpecVal"]
    notes.records(fish[validity.isna()], "had no SpecVal. Their numbers were used as they stand.")
    notes.records(
        fish[validity == codes.ASSESSED_SPECIES_ONLY],
        "had SpecVal 2: valid for commercial and assessed species only. Other species may be withheld from their "
        "hauls, so use those hauls for no other species.",
    )
    notes.records(
        fish[validity.isin(codes.COUNTED) & fish["length"].notna()],
        "had lengths, though their SpecVal says that none were measured. The lengths were used.",
    )


def _note_mixed_measurements(measured: pd.DataFrame, notes: Notes) -> None:
    widths = class_widths(measured)
    for values, problem in (
        (widths, "in classes of several widths (LngtCode). Group them to the widest before comparing lengths."),
        (measured["LenMeasType"], "in several ways (LenMeasType), whose lengths cannot be compared."),
    ):
        kinds = values.groupby(measured["species"]).nunique()
        if (kinds > 1).any():
            notes.add(f"The species {listing(kinds.index[kinds > 1], 3)} were measured {problem}")


def _counted(fish: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Usable records with ``count`` and ``raising``: at length where the category has its lengths, or else in total."""
    incomplete = fish["SpecVal"] == codes.LENGTHS_INCOMPLETE
    notes.records(
        fish[incomplete],
        "had SpecVal 3: the length composition is incomplete. Their category's TotalNo was used, without lengths.",
    )
    is_sample = (fish["HLNoAtLngt"] > 0) & ~fish["category"].isin(fish["category"][incomplete])
    has_sample = fish["category"].isin(fish["category"][is_sample])
    notes.records(fish[has_sample & ~is_sample], "repeated a total or had no fish at their length, and were left out.")

    counted = pd.concat([counts.at_length(fish[is_sample], notes), counts.in_total(fish[~has_sample], notes)])
    counted = counted[counted["count"] != 0].sort_index()
    unknown, measured = counted["count"].isna(), counted["length"].notna()
    notes.records(counted[unknown], "lacked a number, a raising factor or a duration. Their 'count' is NaN.")
    notes.records(counted[~unknown & ~measured], "were of fish counted but not measured. Their 'length' is NaN.")
    _note_mixed_measurements(counted[~unknown & measured], notes)
    return counted


def length_table(records: pd.DataFrame, hauls: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A row for each length of each category, or one for a category without lengths, with its class's ``width``."""
    fish = _parsed(records, hauls, notes)
    fish["length"] = length_in_cm(fish, fish["HLNoAtLngt"], notes)
    _note_doubtful_validity(fish, notes)

    # A record of presence, weight or volume adds nothing to a category that another record counts.
    not_counted = fish["SpecVal"].isin(list(codes.NOT_COUNTED))
    has_number = ~not_counted & ((fish["HLNoAtLngt"] > 0) | (fish["TotalNo"] > 0))
    redundant = not_counted & fish["category"].isin(fish["category"][has_number])
    notes.records(fish[redundant], "had no number for a category that other records count, and were left out.")
    fish = fish[~redundant]

    unknown = _unknown_catches(fish, notes)
    unknown_rows = fish[unknown].drop_duplicates(["category", "length"]).assign(count=np.nan, raising=1.0)
    table = pd.concat([_counted(fish[~unknown], notes), unknown_rows]).sort_index()
    table["raising"] = table["raising"].where(table["count"].notna(), 1.0)
    table["width"] = class_widths(table).where(table["length"].notna())
    return table[_COLUMNS].infer_objects().reset_index(drop=True)
