"""The names of the fields, after ICES's DATRAS field list (the web service getDatrasFieldList).

ICES has two sets of names, and downloads have spelt a few in further ways. The code here uses the older set.
"""

RECORD_TYPE = ("recordtype", "recordheader")  # the field that marks a header line, in lower case
KINDS = ("HH", "HL", "CA")
HAUL_KEY = ["Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo"]
AMOUNTS = ["TotalNo", "NoMeas", "SubFactor", "LngtClass", "HLNoAtLngt"]
REQUIRED = {
    "HH": [*HAUL_KEY, "HaulDur", "HaulVal", "DataType"],
    "HL": [*HAUL_KEY, "SpecCode", "SpecVal", "Sex", "CatIdentifier", "LngtCode", *AMOUNTS],
    "CA": [*HAUL_KEY, "SpecCode", "LngtCode", "LngtClass", "Age", "CANoAtLngt"],
}
#: The HH fields that the table of hauls renames.
PLAIN_NAMES = {
    "Year": "year",
    "Quarter": "quarter",
    "Country": "country",
    "Ship": "vessel",
    "Gear": "gear",
    "Stratum": "stratum",
    "HaulDur": "duration",
    "Distance": "distance",
    "Depth": "depth",
    "ShootLat": "latitude",
    "ShootLong": "longitude",
}
TEXT = ("StNo", "Ship", "Gear", "StatRec", "Stratum", "HydroStNo")  # though the rectangle 37E9 reads as a number
LATITUDE_OF = {"ShootLong": "ShootLat", "HaulLong": "HaulLat"}

_IN_EVERY_RECORD = {
    "RecordHeader": "RecordType",
    "Platform": "Ship",
    "SweepLength": "SweepLngt",
    "GearExceptions": "GearEx",
    "StationName": "StNo",
    "HaulNumber": "HaulNo",
}
_OF_HAULS = {
    "StartTime": "TimeShot",
    "HaulDuration": "HaulDur",
    "ShootLatitude": "ShootLat",
    "ShootLongitude": "ShootLong",
    "HaulLatitude": "HaulLat",
    "HaulLongitude": "HaulLong",
    "StatisticalRectangle": "StatRec",
    "BottomDepth": "Depth",
    "HaulValidity": "HaulVal",
    "HydrographicStationID": "HydroStNo",
    "StandardSpeciesCode": "StdSpecRecCode",
    "BycatchSpeciesCode": "BySpecRecCode",
    "NetOpening": "Netopening",
    "WarpLength": "Warplngt",
    "WarpDiameter": "Warpdia",
    "WarpDensity": "WarpDen",
    "DoorWeight": "DoorWgt",
    "KiteArea": "KiteDim",
    "GroundRopeWeight": "WgtGroundRope",
    "TowDirection": "TowDir",
    "SpeedGround": "GroundSpeed",
    "SurfaceCurrentDirection": "SurCurDir",
    "SurfaceCurrentSpeed": "SurCurSpeed",
    "BottomCurrentDirection": "BotCurDir",
    "BottomCurrentSpeed": "BotCurSpeed",
    "WindDirection": "WindDir",
    "SwellDirection": "SwellDir",
    "SurfaceTemperature": "SurTemp",
    "BottomTemperature": "BotTemp",
    "SurfaceSalinity": "SurSal",
    "BottomSalinity": "BotSal",
    "ThermoClineDepth": "ThClineDepth",
    "PelagicSamplingType": "PelSampType",
}
_OF_FISH = {
    "SpeciesCodeType": "SpecCodeType",
    "SpeciesCode": "SpecCode",
    "ValidAphiaID": "Valid_Aphia",
    "AphiaID": "Valid_Aphia",
    "aphia": "Valid_Aphia",
    "LengthCode": "LngtCode",
    "LengthClass": "LngtClass",
    "LngtClas": "LngtClass",
}
_OF_CATCHES = {
    "SpeciesValidity": "SpecVal",
    "SpeciesSex": "Sex",
    "TotalNumber": "TotalNo",
    "SpeciesCategory": "CatIdentifier",
    "SubsampledNumber": "NoMeas",
    "SubsamplingFactor": "SubFactor",
    "SpeciesCategoryWeight": "CatCatchWgt",
    "NumberAtLength": "HLNoAtLngt",
    "DevelopmentStage": "DevStage",
    "LengthType": "LenMeasType",
}
_OF_AGED_FISH = {
    "IndividualSex": "Sex",
    "IndividualMaturity": "Maturity",
    "AgePlusGroup": "PlusGr",
    "IndividualAge": "Age",
    "AgeRings": "Age",
    "NumberAtLength": "CANoAtLngt",
    "NoAtALK": "CANoAtLngt",
    "IndividualWeight": "IndWgt",
}
# By kind of record, since one new name can have two old ones: NumberAtLength is CANoAtLngt in a CA record.
_OLD_NAMES = {
    "HH": _IN_EVERY_RECORD | _OF_HAULS,
    "HL": _IN_EVERY_RECORD | _OF_FISH | _OF_CATCHES,
    "CA": _IN_EVERY_RECORD | _OF_FISH | _OF_AGED_FISH,
}
_OTHER_NAMES = ("Survey", "DepthStratum", "BycSpecRecCode", "AreaCode")


def standard_names(header: tuple[str, ...], kind: str) -> list[str]:
    """A header in the older names, whatever its letter case. A field that has only one name keeps it."""
    old_names = _OLD_NAMES[kind]
    standard = [*REQUIRED[kind], *PLAIN_NAMES, *_OTHER_NAMES, *old_names.values()]
    spellings = {name.lower(): name for name in standard}
    spellings |= {new.lower(): old for new, old in old_names.items()}
    return [spellings.get(name.lower(), name) for name in header]
