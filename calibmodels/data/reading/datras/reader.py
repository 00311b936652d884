"""The steps from an exchange file to its tables."""

from pathlib import Path
from typing import Literal, overload

import pandas as pd

from calibmodels.common.atomic import FilePath
from calibmodels.common.errors import InputError, warn
from calibmodels.data.reading.datras.ages import age_table
from calibmodels.data.reading.datras.catches import length_table
from calibmodels.data.reading.datras.hauls import haul_key, haul_table, valid_hauls, with_hauls
from calibmodels.data.reading.datras.notes import Notes
from calibmodels.data.reading.datras.recording import mark_unrecorded
from calibmodels.data.reading.datras.records import read_records


@overload
def read_datras(path: FilePath, *, ages: Literal[False] = False) -> tuple[pd.DataFrame, pd.DataFrame]: ...
@overload
def read_datras(path: FilePath, *, ages: Literal[True]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]: ...
@overload
def read_datras(path: FilePath, *, ages: bool) -> tuple[pd.DataFrame, ...]: ...
def read_datras(path: FilePath, *, ages: bool = False) -> tuple[pd.DataFrame, ...]:
    """Read an ICES DATRAS exchange file, plain or zipped, with the old or the new names of the fields.

    ``count`` times ``raising`` is the catch of the haul as it was towed, also where the file gives it per hour.
    A catch that was not counted, or is not for use, has a row whose ``count`` is NaN: it is unknown, not zero.
    Invalid hauls are left out, and -9 is missing. One warning lists whatever was left out or assumed.

    Parameters
    ----------
    path : path
        With HH and HL records.
    ages : bool
        Whether to read the CA records too, and return them as a third table.

    Returns
    -------
    lengths : DataFrame
        ``haul``, ``species``, ``length`` (the class's lower limit, in cm), ``count`` measured, ``raising`` and ``sex``.
    hauls : DataFrame
        ``haul``, ``year``, ``quarter``, ``country``, ``vessel``, ``gear``, ``duration`` in minutes, ``distance`` in
        metres, ``depth``, ``stratum``, ``latitude`` and ``longitude``. The other HH fields have their older names.
    ages : DataFrame
        Only with ``ages=True``, for ``cm.survey_index(ages=)``: ``haul``, ``year``, ``quarter``, ``species``,
        ``length`` in the classes of ``lengths``, ``age`` (NaN if it was not read), the ``count`` of such fish, the
        ``weight`` of one in grams, ``sex``, ``Maturity``, ``AreaCode``, and whether the age is a ``plus_group``.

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
    file, notes = Path(path).expanduser(), Notes()
    try:
        records = read_records(file, ["HH", "HL", "CA"] if ages else ["HH", "HL"])
        key = haul_key(records["HH"])
        all_hauls = haul_table(records["HH"], key)
        catches = with_hauls(records["HL"], key, all_hauls)
        hauls = valid_hauls(all_hauls, notes)
        catches = catches[catches["haul"].isin(hauls["haul"]).to_numpy()]
        lengths = length_table(catches, hauls, notes)
        tables = [mark_unrecorded(lengths.drop(columns="width"), hauls, notes), hauls]
        if ages:
            tables.append(age_table(records["CA"], key, records["HL"], lengths, hauls, notes))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    if notes.lines:
        warn("\n".join([f"{file.name}:", *notes.lines]))
    return tuple(tables)
