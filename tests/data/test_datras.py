import zipfile

import numpy as np
import pytest

import calibmodels as cm

from support import ROOT

TEXT = (ROOT / "tests" / "fixtures" / "datras_simulated.csv").read_text()
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text=TEXT, match="1 invalid haul"):
        (tmp_path / "exchange.csv").write_text(text)
        with pytest.warns(cm.DataWarning, match=match) as caught:
            found = cm.read_datras(tmp_path / "exchange.csv")
        assert len(caught) == 1
        return found

    return read


def test_counts_are_of_fish_measured_in_the_haul_as_towed(read):
    lengths, hauls = read()
    raw = [[100, 30, 6, 2.5], [100, 31, 2, 2.5], [100, 85, 1, 1], [200, 12.3, 3, 1], [300, NAN, 7, 1]]
    hourly = [[100, 30, 3, 1], [200, 14.5, 4, 4], [200, 15, 1, 4], [300, NAN, 4, 1]]  # towed for a third of an hour
    np.testing.assert_allclose(lengths[["species", "length", "count", "raising"]], raw + hourly)
    assert hauls["haul"].tolist() == ["2020:1:XX:SIM1:GOV:007:1", "2020:1:XX:SIM2:GOV:007:1"]
    assert lengths["haul"].tolist() == np.repeat(hauls["haul"], [5, 4]).tolist()


def test_minus_nine_is_missing_unless_it_is_a_longitude(read):
    hauls = read()[1]
    np.testing.assert_array_equal(hauls[["longitude", "depth", "distance"]], [[-9, 50, 3500], [NAN] * 3])
    assert hauls["StatRec"].tolist() == ["37E9"] * 2


def test_an_archive_of_separate_records_reads_alike(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "exchange.zip", "w") as archive:
        at = TEXT.rindex("RecordType")
        for name, text in {"HL.csv": TEXT[at:], "HH.csv": TEXT[:at], "Readme.txt": "Simulated"}.items():
            archive.writestr(name, text.replace("\n", "\r\n"))
    with pytest.warns(cm.DataWarning):
        assert all(a.equals(b) for a, b in zip(cm.read_datras(tmp_path / "exchange.zip"), read(), strict=True))


@pytest.mark.parametrize(
    ("old", "new", "message", "row", "expected"),
    [
        ("60,1,5,1.0000", "60,1,-9,1.0000", "no NoMeas", 6, [16, 1]),
        ("60,1,5,1.0000", "120,1,5,2.0000", "invalid haul", 6, [4, 8]),
        ("8,2.5000", "8,-9", "no SubFactor", 0, [6, 2.5]),
        ("20,1,8", "50,1,8", "do not add up", 0, [6, 2.5]),
        ("200,1,F", "200,0,F", "'count' is NaN", 3, [NAN, 1]),
        ("2020,20,", "2020,-9,", "'count' is NaN", 8, [NAN, 1]),
    ],
)
def test_incomplete_records_are_reported(read, old, new, message, row, expected):
    np.testing.assert_allclose(
        read(TEXT.replace(old, new), message)[0].loc[row, ["count", "raising"]].tolist(), expected
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:-9], "Line 15 has 16 fields"),
        (TEXT[: TEXT.rindex("RecordType")], "no HL records"),
        (TEXT.replace(",5,85,", ",7,85,"), "'LngtCode' has 1 unknown code .first: row 8"),
        (TEXT.replace(",85,", ",8x,"), "'LngtClass' has 1 impossible"),
        (TEXT.replace("HH,1,XX,SIM1", "HH,1,XX,SIM3"), "no HH record"),
        (TEXT.replace("HH,1,XX,SIM1", "HH,1,XX,SIM2"), "repeated HH record"),
        (TEXT.replace("DataType", "Kind"), "no column 'DataType'"),
        ("PK and no more", "archive cannot be opened"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_explained(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(cm.InputError, match=message):
        cm.read_datras(tmp_path / "bad.csv")
