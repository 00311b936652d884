"""HH records as the table of hauls, and the haul that each other record belongs to."""

import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import listing, plural
from calibmodels.data.reading.datras import codes, fields
from calibmodels.data.reading.datras.notes import Notes
from calibmodels.data.reading.datras.records import amounts, typed


def haul_key(records: pd.DataFrame) -> list[str]:
    """The fields that name a haul. The survey is among them only if two surveys' hauls would share a name."""
    if "Survey" in records and records.duplicated(fields.HAUL_KEY).any():
        return ["Survey", *fields.HAUL_KEY]
    return fields.HAUL_KEY


def haul_names(records: pd.DataFrame, key: list[str]) -> pd.Series:
    """Each record's haul, such as ``2020:1:XX:SHIP:GOV:7:1``."""
    parts = {name: columns.column(records, name, "the records") for name in key}
    for name in ("Year", "Quarter", "HaulNo"):  # whole numbers, which one table may have as 7 and another as 7.0
        parts[name] = codes.as_codes(parts[name])
    first, *others = (part.where(part.notna(), "-9").astype(str) for part in parts.values())
    return first.str.cat([part.to_numpy() for part in others], ":").rename("haul")


def haul_table(records: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """A row for each HH record, with numbers as numbers and the plain names."""
    names = haul_names(records, key)
    columns.refuse(names, names.duplicated().to_numpy(), "repeated HH record", "Rows are lines. Keep one of each.")
    if "DepthStratum" in records:
        strata = records.reindex(columns=["Stratum", "DepthStratum"]).astype(object)
        records = records.assign(Stratum=strata["Stratum"].where(strata["Stratum"].notna(), strata["DepthStratum"]))

    hauls = pd.DataFrame({"haul": names.array})
    for name, values in records.items():
        if name in fields.TEXT:
            hauls[name] = values.infer_objects().array
        elif name in ("HaulVal", "DataType"):
            hauls[name] = codes.as_codes(values).infer_objects().array
        elif name == "HaulDur":
            hauls[name] = amounts(values).array
        else:
            hauls[name] = typed(values).array

    for longitude, latitude in fields.LATITUDE_OF.items():
        if longitude in hauls:  # 9° W is a real place, so -9 is a code only where the latitude is missing too
            no_latitude = hauls[latitude].isna() if latitude in hauls else True
            hauls[longitude] = hauls[longitude].mask((hauls[longitude] == -9) & no_latitude)
    return hauls.rename(columns=fields.PLAIN_NAMES)


def valid_hauls(hauls: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The hauls without the invalid ones. Any other that is not plainly valid is kept, and noted."""
    invalid = hauls["HaulVal"] == codes.INVALID_HAUL
    if invalid.any():
        notes.add(f"Left out {plural(int(invalid.sum()), 'invalid haul')}: {listing(hauls['haul'][invalid], 2)}.")
    # A station without oxygen need not be towed, and then has no type of data.
    no_data_type = hauls["DataType"].isna() & ~invalid & (hauls["HaulVal"] != codes.NO_OXYGEN)
    notes.hauls(hauls[no_data_type], "had DataType -9, which marks an invalid haul, and were left out.")
    hauls = hauls[~invalid & ~no_data_type].reset_index(drop=True)

    for code, coded_hauls in hauls.groupby(hauls["HaulVal"].fillna("-9")):
        if code != codes.VALID_HAUL:
            meaning = codes.OTHER_HAULS.get(code, "not a code that ICES defines")
            notes.hauls(coded_hauls, f"had HaulVal {code!r}: {meaning}. They were kept; choose those that you want.")
    return hauls


def with_hauls(records: pd.DataFrame, key: list[str], hauls: pd.DataFrame) -> pd.DataFrame:
    """The records with a column ``haul``, each of which must be among ``hauls``."""
    names = haul_names(records, key)
    orphaned = ~names.isin(hauls["haul"]).to_numpy()
    columns.refuse(names, orphaned, "unknown value", "Rows are lines. Add the haul: it has no HH record.")
    return records.assign(haul=names.array)
