"""ICES DATRAS exchange files: HH records of hauls and HL records of lengths, each kind under its own header line."""

import csv
import io
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from calibmodels.common import columns, limits
from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError, listing, plural, warn
from calibmodels.data.reading.decoding import decode

_HAUL = ["Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo"]
_CATEGORY = ["haul", "species", "Sex", "CatIdentifier"]  # TotalNo, NoMeas and SubFactor are given for each
_AMOUNTS = ["TotalNo", "NoMeas", "SubFactor", "LngtClass", "HLNoAtLngt"]
_NEEDED = {
    "HH": [*_HAUL, "HaulDur", "HaulVal", "DataType"],
    "HL": [*_HAUL, "SpecCode", "SpecVal", "Sex", "CatIdentifier", "LngtCode", *_AMOUNTS],
}
_PLAIN_NAMES = {"Ship": "vessel", "HaulDur": "duration", "ShootLat": "latitude", "ShootLong": "longitude"}
_PLAIN_NAMES |= {name: name.lower() for name in ("Year", "Quarter", "Country", "Gear", "Stratum", "Depth", "Distance")}
_FIELDS = {
    name.lower(): name for name in (*_NEEDED["HH"], *_NEEDED["HL"], *_PLAIN_NAMES, "Valid_Aphia", "SpecCodeType")
}
_CODES = (
    "StNo",
    "Ship",
    "Gear",
    "StatRec",
    "Stratum",
    "HydroStNo",
)  # text, though the rectangle 37E9 reads as a number
_PER_CM = {".": 10, "0": 10, "1": 1, "2": 1, "5": 1}  # classes of 1 mm and 5 mm are in mm, and wider ones in cm
_ROUNDED = 1.0  # numbers per hour are rounded, up or down, to whole fish
_AGREES = 0.05  # a total further than this share from the sum of its lengths, and than their rounding, is doubted


def _texts(file: Path) -> list[str]:
    """The file's text, or that of each file in an archive."""
    remedy = "Download fewer years at a time."
    limits.check_limit(file.stat().st_size, limits.FILE_BYTES, "It has {} bytes", remedy)
    if not (content := file.read_bytes()).startswith(b"PK"):
        return [decode(content, None)]
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [own for own in archive.infolist() if own.filename.lower().endswith((".csv", ".txt"))]
            members = [own for own in members if not own.filename.startswith("__MACOSX")]
            limits.check_limit(sum(own.file_size for own in members), limits.FILE_BYTES, "It holds {} bytes", remedy)
            contents = [archive.read(own) for own in members]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"The archive cannot be opened ({error}). Download it again.") from None
    return [decode(own, None) for own in contents if b"recordtype" in own.lower()]


def _records(texts: list[str]) -> list[pd.DataFrame]:
    """The HH and the HL records as text, labelled by their lines, with NaN for -9."""
    found: dict[str, dict[tuple[str, ...], list[list[object]]]] = {kind: {} for kind in _NEEDED}
    for text in texts:
        header: tuple[str, ...] = ()
        start = text[max(text.lower().find("recordtype"), 0) :].lstrip('"')[:20]
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=next((c for c in start if c in ",;\t"), ","))
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if cells]
        except csv.Error as error:
            raise InputError(f"Line {reader.line_num} cannot be read ({error}). Download the file again.") from None
        for line, cells in rows:
            if cells[0].lower() == "recordtype":
                header = tuple(_FIELDS.get(name.lower(), name) for name in cells)
            elif header and (kind := cells[0].upper()) in found:
                if len(cells) < len(header) or any(cells[len(header) :]):
                    raise InputError(
                        f"Line {line} has {len(cells)} fields, and its header {len(header)}. Download the file again."
                    )
                found[kind].setdefault(header, []).append([line, *cells[: len(header)]])
            elif header and cells[0].upper() != "CA" and any(cells[1:]):
                raise InputError(f"Line {line} is of the record type {cells[0]!r}, not HH, HL or CA. Correct it.")
    tables = []
    for kind, blocks in found.items():
        if not blocks:
            raise InputError(
                f"There are no {kind} records under a header line that starts with RecordType. Download the exchange "
                "data with both HH and HL."
            )
        frames = [pd.DataFrame(own, columns=["line", *names], dtype=object) for names, own in blocks.items()]
        frames = [own.loc[:, ~own.columns.duplicated() & (own.columns != "")].set_index("line") for own in frames]
        for own in frames:
            for name in _NEEDED[kind]:
                columns.column(own, name, f"the {kind} records")
        table = pd.concat(frames).iloc[:, 1:]
        tables.append(table.mask(table.isin(["", "NA", "NaN", "n/a", "-9", *(f"-9.{'0' * i}" for i in range(1, 7))])))
    return tables


def _typed(values: pd.Series, required: bool = False) -> pd.Series:
    """A field as numbers if it holds nothing else."""
    found = pd.to_numeric(values, errors="coerce")
    bad = (values.notna() & ~np.isfinite(found)).to_numpy()
    if required:
        columns.refuse(
            values, bad | (found < 0).to_numpy(), "impossible value", "Rows are lines. Correct it, or put -9."
        )
    return values.infer_objects() if bad.any() else found


def _haul_names(records: pd.DataFrame) -> pd.Series:
    first, *others = (records[name].fillna("-9").astype(str) for name in _HAUL)
    return first.str.cat([own.to_numpy() for own in others], ":")


def _hauls(records: pd.DataFrame) -> pd.DataFrame:
    names = _haul_names(records).rename("haul")
    columns.refuse(names, names.duplicated().to_numpy(), "repeated HH record", "Rows are lines. Keep one of each.")
    typed = {k: v.infer_objects() if k in _CODES else _typed(v, k == "HaulDur") for k, v in records.items()}
    for end in ("Shoot", "Haul"):
        if {f"{end}Long", f"{end}Lat"} <= typed.keys():  # 9° W is a real place, so beside a latitude -9 is no code
            typed[f"{end}Long"] = typed[f"{end}Long"].mask(typed[f"{end}Long"].isna() & typed[f"{end}Lat"].notna(), -9)
    return pd.DataFrame({"haul": names.array} | {_PLAIN_NAMES.get(k, k): v.array for k, v in typed.items()})


def _hourly(fish: pd.DataFrame, category: pd.Series) -> tuple[pd.Series, pd.Series, pd.Series]:
    """From numbers per hour: the whole fish measured, each category's raising factor, and where those are known.

    One measured fish stands for the category's hourly total over ``NoMeas``. That reading holds if it makes every
    length a whole number of fish. Otherwise the count is of the fish caught.
    """
    hourly, hours = fish["HLNoAtLngt"], fish["duration"] / 60
    step = hourly.groupby(category).transform("sum") / fish["NoMeas"].where(fish["NoMeas"] > 0)
    measured = (hourly / step).round().clip(lower=1)
    slack = _ROUNDED + measured * _ROUNDED * category.groupby(category).transform("size") / fish["NoMeas"]
    known = (
        (((hourly - measured * step).abs() <= slack) & (step * hours > 1 - _AGREES)).groupby(category).transform("all")
    )
    count = measured.where(known, (hourly * hours).round().clip(lower=1))
    caught = (hourly * hours * fish["SubFactor"].fillna(1)).groupby(category).transform("sum")
    return count, (caught / count.groupby(category).transform("sum")).clip(lower=1), known


def _lengths(fish: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """HL records, with their haul's ``DataType`` and ``duration``, as counts and raising factors."""

    def note(rows: pd.Series, text: str) -> None:
        if rows.any():
            notes.append(f"{plural(int(rows.sum()), 'HL record')} (first: line {fish['line'][rows].iloc[0]}) {text}")

    category = fish.groupby(_CATEGORY, dropna=False).ngroup()
    sized, hourly = fish["HLNoAtLngt"] > 0, fish["DataType"] == "C"
    unit = fish["LngtCode"].map(_PER_CM).astype(float)
    bad = (sized & fish["LngtClass"].notna() & unit.isna()).to_numpy()
    columns.refuse(fish.set_index("line")["LngtCode"], bad, "unknown code", f"Rows are lines. Use {listing(_PER_CM)}.")
    summed = fish["HLNoAtLngt"].groupby(category).transform("sum")
    count = fish["HLNoAtLngt"].where(sized, fish["TotalNo"] * np.where(hourly, fish["duration"] / 60, 1))
    count = count.mask(~sized & (count > 0), count.round().clip(lower=1))
    stated = fish["SubFactor"].where(fish["SubFactor"] > 0)
    raising = stated.fillna((fish["TotalNo"] / summed).clip(lower=1)).where(sized, 1.0)
    note(sized & ~hourly & stated.isna(), "had no SubFactor. It was taken from TotalNo, or is NaN without one.")
    rows = sized & hourly
    count[rows], raising[rows], known = _hourly(fish.assign(SubFactor=stated)[rows], category[rows])
    note(
        ~known.reindex(fish.index, fill_value=True),
        "were per hour, with no NoMeas that gives the fish measured. Their 'count' is of the fish caught, so it "
        "overstates the sample where there was subsampling.",
    )
    excess = (count - fish["HLNoAtLngt"] * fish["duration"] / 60)[rows].groupby(category).transform("sum")
    note(
        (excess > np.maximum(_ROUNDED, _AGREES * count[rows].groupby(category).transform("sum"))).reindex(
            fish.index, fill_value=False
        ),
        "had too few fish per hour to be whole fish in the haul's duration, and were rounded up. Check HaulDur.",
    )
    raised = (fish["HLNoAtLngt"] * stated.fillna(raising.mask(hourly, 1))).groupby(category).transform("sum")
    slack = np.maximum(_AGREES * raised, _ROUNDED * sized.groupby(category).transform("sum"))
    note(sized & ((raised - fish["TotalNo"]).abs() > slack), "do not add up to their TotalNo. The lengths were used.")
    unknown = (fish["SpecVal"] == "0") | ~fish["DataType"].isin(["C", "R", "S", "P"]) | count.isna()
    unknown |= hourly & ~(fish["duration"] > 0)
    # A category without lengths has one total, however often it is written.
    wanted = sized | ((summed == 0) & ~category.duplicated() & (count != 0))
    note(~wanted & (count > 0), "repeated a total or had no fish at their length, and were left out.")
    note(wanted & unknown, "were invalid or lacked a number, DataType or duration. Their 'count' is NaN.")
    length = (fish["LngtClass"] / unit).where(sized)
    note(wanted & ~unknown & length.isna(), "were of fish counted but not measured. Their 'length' is NaN.")
    table = fish[["haul", "species"]].assign(length=length, count=count.mask(unknown), raising=raising, sex=fish["Sex"])
    return table[wanted].infer_objects().reset_index(drop=True)


def read_datras(path: FilePath) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read an ICES DATRAS exchange file, plain or zipped.

    ``count`` times ``raising`` is the catch of the haul as it was towed, also where the file gives it per hour.
    Invalid hauls are left out, and -9 is missing. One warning lists whatever was left out or assumed.

    Parameters
    ----------
    path : path
        With HH and HL records. CA records are not read.

    Returns
    -------
    lengths : DataFrame
        ``haul``, ``species``, ``length`` (the class's lower limit, in cm), ``count`` measured, ``raising`` and ``sex``.
    hauls : DataFrame
        ``haul``, ``year``, ``quarter``, ``country``, ``vessel``, ``gear``, ``duration`` in minutes, ``distance`` in
        metres, ``depth``, ``stratum``, ``latitude`` and ``longitude``. The other HH fields keep their names.

    Examples
    --------
    >>> key, haul = "RecordType,Year,Quarter,Country,Ship,Gear,StNo,HaulNo", "2020,1,XX,SHIP,GOV,7,1"
    >>> fields = "SpecCode,SpecVal,Sex,CatIdentifier,TotalNo,NoMeas,SubFactor,LngtCode,LngtClass,HLNoAtLngt"
    >>> with open("simulated.csv", "w") as file:
    ...     print(f"{key},HaulDur,HaulVal,DataType", f"HH,{haul},30,V,C", sep="\\n", file=file)
    ...     print(f"{key},{fields}", f"HL,{haul},126417,1,-9,1,40,5,1,0,145,40", sep="\\n", file=file)
    >>> lengths, hauls = cm.read_datras("simulated.csv")
    >>> lengths[["length", "count", "raising"]].values.tolist()
    [[14.5, 5.0, 4.0]]
    """
    file, notes = Path(path).expanduser(), []
    try:
        tows, records = _records(_texts(file))
        hauls, names = _hauls(tows), _haul_names(records).rename("haul")
        columns.refuse(
            names,
            ~names.isin(hauls["haul"]).to_numpy(),
            "unknown value",
            "Rows are lines. Add the haul: it has no HH record.",
        )
        if (invalid := hauls["HaulVal"] == "I").any():
            notes.append(
                f"Left out {plural(int(invalid.sum()), 'invalid haul')}: {listing(hauls['haul'][invalid], 2)}."
            )
        hauls = hauls[~invalid].reset_index(drop=True)
        if (other := hauls["HaulVal"] != "V").any():
            codes = listing(hauls["HaulVal"][other].unique())
            notes.append(
                f"Kept {plural(int(other.sum()), 'haul')} whose HaulVal is {codes}. Choose those that you want."
            )
        if (empty := ~hauls["haul"].isin(names)).any():
            first = listing(hauls["haul"][empty], 2)
            notes.append(f"{plural(int(empty.sum()), 'haul')} had no HL record, and so caught nothing: {first}.")
        records = records.assign(haul=names.array)[names.isin(hauls["haul"]).to_numpy()]
        species = records["SpecCode"]
        if "Valid_Aphia" in records:
            species = records["Valid_Aphia"].where(records["Valid_Aphia"].notna().to_numpy(), species.to_numpy())
        elif "SpecCodeType" in records and records["SpecCodeType"].nunique() > 1:
            notes.append("The species have both TSN and WoRMS codes, so one species may have two. Recode one kind.")
        if (nameless := species.isna().to_numpy()).any():
            notes.append(f"Left out {plural(int(nameless.sum()), 'HL record')} without a species.")
        records = records[~nameless]
        amounts = {name: _typed(records[name], True).to_numpy(float) for name in _AMOUNTS}
        fish = records[["haul", "SpecVal", "Sex", "CatIdentifier", "LngtCode"]].reset_index()
        fish = fish.assign(species=_typed(species[~nameless]).array, **amounts)
        lengths = _lengths(fish.merge(hauls[["haul", "DataType", "duration"]], "left", "haul"), notes)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    if notes:
        warn("\n".join([f"{file.name}:", *notes]))
    return lengths, hauls
