"""What the codes mean, after the ICES vocabularies (vocab.ices.dk) of the fields named below."""

from typing import NamedTuple

import pandas as pd

# HaulVal
VALID_HAUL, INVALID_HAUL, NO_OXYGEN = "V", "I", "N"
OTHER_HAULS = {
    "S": "a standard haul",
    "A": "valid, but an additional station that ICES leaves out of its indices",
    "C": "a calibration haul",
    "M": "a midwater trawl",
    "N": "no oxygen, so that a species without a record is a true zero",
    "P": "partly valid, with signs that the trawl did not work properly",
}

# DataType. ICES defines -9 as an invalid haul.
PER_HOUR = "C"
DATA_TYPES = (PER_HOUR, "R", "S", "P")  # the others are per haul: raw, subsampled, and by pseudocategory

# SpecVal
MEASURED = ("1", "2", "10")  # representative lengths
ASSESSED_SPECIES_ONLY = "2"  # the haul's other species are withheld for a time
LENGTHS_INCOMPLETE = "3"
COUNTED = ("4", "7")  # a total number, without lengths
NOT_COUNTED = {"5": "presence only", "6": "weight only", "8": "volume only"}
NOT_FOR_USE = {"0": "invalid", "9": "not for use in data products"}
SPECIES_VALIDITIES = (*MEASURED, LENGTHS_INCOMPLETE, *COUNTED, *NOT_COUNTED, *NOT_FOR_USE)


class LengthCode(NamedTuple):
    """The units of ``LngtClass`` in a centimetre, and the width of a class in centimetres."""

    per_cm: int
    width: float


# LngtCode
LENGTH_CODES = {
    ".": LengthCode(per_cm=10, width=0.1),
    "0": LengthCode(per_cm=10, width=0.5),
    "1": LengthCode(per_cm=1, width=1),
    "2": LengthCode(per_cm=1, width=2),
    "5": LengthCode(per_cm=1, width=5),
}
PLUS_GROUP = "9"  # ICES gives it no unit

# PlusGr
AGE_PLUS_GROUP = "+"

# StdSpecRecCode and BySpecRecCode
NONE_RECORDED, ALL_RECORDED = "0", "1"
STANDARD_SPECIES = {
    "0": "no standard species",
    "1": "all standard species",
    "2": "only the pelagic standard species",
    "3": "only the roundfish among the standard species",
    "4": "only some standard species",
}
BYCATCH_SPECIES = {
    "0": "no bycatch species",
    "1": "all bycatch species",
    "2": "only the bycatch on a closed list",
    "3": "only the gadoids among the bycatch",
    "4": "only the flatfish among the bycatch",
    "5": "only some of the bycatch on a closed list",
    "6": "all bycatch fish but only some benthos",
}


def as_codes(values: pd.Series) -> pd.Series:
    """Codes as ICES spells them, also where another program has saved ``1`` as ``1.0`` or ``V`` as ``v``."""
    spellings = {}
    for value in values.dropna().unique():
        whole, _, decimals = str(value).upper().partition(".")
        spellings[value] = whole if whole.isdigit() and not decimals.strip("0") else str(value).upper()
    return values.map(spellings).astype(object)
