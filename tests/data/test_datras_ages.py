import csv
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import quiet, shared

NAN = np.nan
KEY = "RecordType,Year,Quarter,Country,Ship,Gear,StNo,HaulNo"
CATCHES = f"""{KEY},HaulDur,HaulVal,DataType
HH,2020,1,XX,SIM,GOV,1,1,30,V,R
HH,2020,1,XX,SIM,GOV,2,2,30,V,R
{KEY},SpecCode,SpecVal,Sex,CatIdentifier,TotalNo,NoMeas,SubFactor,LngtCode,LngtClass,HLNoAtLngt,Valid_Aphia
HL,2020,1,XX,SIM,GOV,1,1,7,1,-9,1,12,12,1,1,20,12,700
HL,2020,1,XX,SIM,GOV,2,2,7,1,-9,1,6,6,1,1,30,6,700
"""
OLD = "SpecCode,LngtCode,LngtClas,Sex,PlusGr,Age,NoAtALK,IndWgt"
FISH = ["7,1,20,F,-9,1,3,80", "7,1,20,M,-9,2,1,90", "7,1,30,F,-9,2,2,270"]


@pytest.fixture
def read(tmp_path):
    def read(fish=FISH, header=OLD, haul="1,1"):
        records = [f"CA,2020,1,XX,SIM,GOV,{haul},{one}" for one in fish]
        (tmp_path / "simulated.csv").write_text("\n".join([CATCHES + f"{KEY},{header}", *records]))
        return cm.read_datras(tmp_path / "simulated.csv", ages=True)

    return read


def test_aged_fish_give_the_numbers_at_age_of_a_key_made_by_hand(read):
    lengths, hauls, ages = read()
    ages = ages.drop(columns="weight")  # too few for a relationship
    index = cm.survey_index(lengths, hauls.assign(stratum="A"), {"A": 1}, haul="haul", by="species", ages=ages)
    np.testing.assert_allclose(index[700].at_age["estimate"], [6 * 3 / 4, 6 / 4 + 3])


@pytest.mark.parametrize(
    "header",
    [
        "SpecCode,LngtCode,LngtClass,Sex,PlusGr,AgeRings,CANoAtLngt,IndWgt",
        "SpeciesCode,LengthCode,LengthClass,sex,AgePlusGroup,Age,NumberAtLength,IndividualWeight",
    ],
)
def test_every_header_gives_the_same_aged_fish(read, header):
    pd.testing.assert_frame_equal(read(header=header)[2], read()[2])


@pytest.mark.parametrize(
    ("record", "expected", "note"),
    [
        ("7,.,237,F,-9,1,1,80", [23, 1, 1, 80], "put in the catches' length classes"),
        ("7,0,235,F,-9,1,1,0", [23, 1, 1, NAN], "put in the catches' length classes"),
        ("7,5,25,F,-9,1,1,80", [25, 1, 1, 80], "wider length classes"),
        ("7,-9,25,F,-9,1,1,80", [NAN, 1, 1, 80], "no LngtCode"),
        ("7,1,-9,F,-9,1,1,80", [NAN, 1, 1, 80], "no length"),
        ("7,1,25,F,-9,-9,1,80", [25, NAN, 1, 80], r"1 CA record \(first: line 11\) had no age"),
        ("7,1,25,F,-9,0,-9,-9", [25, 0, 1, NAN], "taken as one fish"),
        ("7,1,25,F,+,5,2,80", [25, 5, 2, 80], "plus_group= of at most 5 for the species 700"),
        ("7,1,25,F,-9,1,0,80", [30, 2, 2, 270], "0 fish, and were left out"),
    ],
)
def test_an_unusual_record_is_read_and_reported(read, record, expected, note):
    with pytest.warns(cm.DataWarning, match=note):
        last = read([*FISH, record])[2].iloc[-1]
    np.testing.assert_array_equal(last[["length", "age", "count", "weight"]].tolist(), expected)
    assert last["plus_group"] == ("+" in record)


def test_fish_without_a_haul_are_kept(read):
    with pytest.warns(cm.DataWarning, match="3 CA records .* unlisted haul"):
        assert read(haul="-9,-9")[2]["count"].sum() == 6


@pytest.mark.parametrize(
    ("fish", "message"),
    [
        ([], "no CA records .* HH, HL and CA"),
        (["7,1,25,F,-9,two,1,80"], "'Age' .*impossible"),
        (["7,1,25,F,x,2,1,80"], "'PlusGr' .*unknown code"),
        (["7,3,25,F,-9,2,1,80"], "'LngtCode' .*unknown code"),
    ],
)
def test_unusable_ca_records_are_refused_only_if_they_are_asked_for(read, tmp_path, fish, message):
    with pytest.raises(cm.InputError, match=message):
        read(fish)
    assert len(cm.read_datras(tmp_path / "simulated.csv")) == 2


@pytest.mark.parametrize("name", ["datras_exchange.zip", "datras_exchange_2005.zip"])
def test_the_north_sea_survey_keeps_every_aged_fish(name):
    path = shared(f"data/{name}")
    with zipfile.ZipFile(path) as archive:
        rows = list(csv.reader(io.TextIOWrapper(archive.open(archive.namelist()[0]), "latin-1")))
    header = next(row for row in rows if "PlusGr" in row)
    age = header.index("PlusGr") + 1
    expected = pd.DataFrame([row[age : age + 2] for row in rows if row[0] == "CA"]).astype(float).groupby(0)[1].sum()
    with quiet():
        lengths, _, ages = cm.read_datras(path, ages=True)
    assert ages.fillna({"age": -9}).groupby("age")["count"].sum().to_dict() == expected.to_dict()
    assert ages["species"].isin(lengths["species"]).mean() > 0.999
