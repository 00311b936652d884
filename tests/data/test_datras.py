import csv
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import ROOT, quiet, shared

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


KEY = {"Year": 2020, "Quarter": 1, "Country": "XX", "Ship": "SIM", "Gear": "GOV", "StNo": 1, "HaulNo": 1}
HAUL = {"RecordType": "HH", **KEY, "HaulDur": 30, "HaulVal": "V", "DataType": "R"}
FISH = {"RecordType": "HL", **KEY, "SpecCode": 100, "SpecVal": 1, "Sex": -9, "CatIdentifier": 1, "TotalNo": 10}
FISH |= {"NoMeas": 5, "SubFactor": 2, "LngtCode": 1, "LngtClass": 30, "HLNoAtLngt": 5}
NEW_NAMES = {
    "RecordType": "RecordHeader",
    "Ship": "Platform",
    "StNo": "StationName",
    "HaulNo": "HaulNumber",
    "HaulDur": "HaulDuration",
    "ShootLat": "ShootLatitude",
    "ShootLong": "ShootLongitude",
    "StatRec": "StatisticalRectangle",
    "Depth": "BottomDepth",
    "HaulVal": "HaulValidity",
    "SpecCode": "SpeciesCode",
    "SpecVal": "SpeciesValidity",
    "Sex": "SpeciesSex",
    "TotalNo": "TotalNumber",
    "CatIdentifier": "SpeciesCategory",
    "NoMeas": "SubsampledNumber",
    "SubFactor": "SubsamplingFactor",
    "LngtCode": "LengthCode",
    "LngtClass": "LengthClass",
    "HLNoAtLngt": "NumberAtLength",
}
NO_LENGTH = {"NoMeas": -9, "LngtCode": -9, "LngtClass": -9, "HLNoAtLngt": -9}
NO_NUMBER = NO_LENGTH | {"TotalNo": -9}


def simulated_records(fish=({},), hauls=({},)):
    """HH and HL tables, from each record's departures from a haul that measured five of its ten fish."""
    return [pd.DataFrame([usual | row for row in rows], dtype=object) for usual, rows in ((HAUL, hauls), (FISH, fish))]


def read_text(folder, text):
    """Both tables, and the warning's text."""
    (folder / "exchange.csv").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cm.DataWarning)
        lengths, hauls = cm.read_datras(folder / "exchange.csv")
    return lengths, hauls, "".join(str(warning.message) for warning in caught)


@pytest.fixture
def exchange(tmp_path):
    def exchange(fish=({},), hauls=({},)):
        return read_text(tmp_path, "".join(table.to_csv(index=False) for table in simulated_records(fish, hauls)))

    return exchange


def assert_rows(lengths, expected):
    np.testing.assert_allclose(lengths[["length", "count", "raising"]].to_numpy(float), np.reshape(expected, (-1, 3)))


def test_the_new_names_give_the_same_tables(read):
    renamed = TEXT
    for old_name, new_name in NEW_NAMES.items():
        renamed = renamed.replace(old_name, new_name)
    for new, old in zip(read(renamed), read(), strict=True):
        pd.testing.assert_frame_equal(new, old)


def test_every_field_that_ices_lists_is_read_alike_under_either_name(tmp_path):
    listed = pd.read_csv(shared("data/datras_fields.csv")).query("old != '-'")
    texts = {"old": "", "new": ""}
    for kind, table in zip(("HH", "HL"), simulated_records(), strict=True):
        names = listed[listed["table"] == kind].drop_duplicates("old")
        table = table.reindex(columns=names["old"], fill_value=1)
        for style in texts:
            texts[style] += table.to_csv(index=False, header=names[style].tolist())
    old, new = (read_text(tmp_path, text) for text in texts.values())
    assert_rows(new[0], [30, 5, 2])
    pd.testing.assert_frame_equal(new[0], old[0])
    pd.testing.assert_frame_equal(new[1], old[1])


@pytest.mark.parametrize(
    "options",
    [
        {"quoting": csv.QUOTE_NONNUMERIC},  # R's write.csv
        {"quoting": csv.QUOTE_NONNUMERIC, "sep": ";", "decimal": ","},  # write.csv2
        {"quoting": csv.QUOTE_NONNUMERIC, "sep": " ", "index_label": False},  # write.table
        {"sep": "\t", "index_label": False},
        {"index_label": "X"},
        {},
    ],
    ids=range(6),
)
def test_tables_saved_with_row_names_read_alike(tmp_path, options):
    hauls, fish = simulated_records([{"SubFactor": 2.5, "TotalNo": 12.5, "SpecVal": 1.0, "LngtCode": 1.0}])
    text = "".join(table.infer_objects().to_csv(**options) for table in (hauls, fish))
    lengths, hauls, message = read_text(tmp_path, text)
    assert_rows(lengths, [30, 5, 2.5])
    assert hauls[["haul", "duration"]].values.tolist() == [["2020:1:XX:SIM:GOV:1:1", 30]]
    assert not message


def test_a_depth_stratum_is_the_stratum_as_text(exchange):
    assert exchange(hauls=[{"DepthStratum": "09"}])[1]["stratum"].tolist() == ["09"]


def test_a_blank_longitude_is_not_nine_degrees_west(exchange):
    assert exchange(hauls=[{"ShootLat": 54.5, "ShootLong": "NA"}])[1]["longitude"].isna().all()


def test_two_surveys_may_number_their_hauls_alike(exchange):
    surveys = [{"Survey": "A"}, {"Survey": "B"}]
    lengths, hauls, _ = exchange(surveys, surveys)
    assert lengths["haul"].tolist() == hauls["haul"].tolist() == ["A:2020:1:XX:SIM:GOV:1:1", "B:2020:1:XX:SIM:GOV:1:1"]


@pytest.mark.parametrize("field", ["Valid_Aphia", "ValidAphiaID", "aphia"])
def test_synonyms_are_one_species_and_their_totals_add_up(exchange, field):
    total = NO_LENGTH | {"SpecVal": 4, field: 100}
    fish = [total, total | {"SpecCode": 555}, total | {"SpecCode": 555, "Sex": "F", field: -9}]
    assert exchange(fish)[0].groupby("species")["count"].sum().to_dict() == {100: 30}


def test_each_development_stage_has_its_own_total(exchange):
    fish = [NO_LENGTH | {"SpecVal": 4, "TotalNo": total, "DevStage": stage} for total, stage in ((30, "B"), (70, -9))]
    assert_rows(exchange(fish)[0], [[NAN, 30, 1], [NAN, 70, 1]])


@pytest.mark.parametrize(
    ("fish", "expected", "note"),
    [
        ([{"SpecVal": 1}], [30, 5, 2], ""),
        ([{"SpecVal": 10}], [30, 5, 2], ""),
        ([{"SpecVal": 2}], [30, 5, 2], "assessed species only"),
        ([{"SpecVal": -9}], [30, 5, 2], "no SpecVal"),
        ([{"SpecVal": 0}], [30, NAN, 1], "SpecVal 0"),
        ([{"SpecVal": 9}], [30, NAN, 1], "SpecVal 9"),
        ([{"SpecVal": 11}], [30, NAN, 1], "'11', which ICES does not define"),
        ([{"SpecVal": 3, "TotalNo": 50, "LngtClass": size} for size in (30, 31)], [NAN, 50, 1], "SpecVal 3"),
        ([{"SpecVal": 3, "TotalNo": -9}], [NAN, NAN, 1], "SpecVal 3"),
        ([NO_LENGTH | {"SpecVal": 4}], [NAN, 10, 1], "not measured"),
        ([NO_LENGTH | {"SpecVal": 7}] * 2, [NAN, 10, 1], "not measured"),
        ([NO_NUMBER | {"SpecVal": 5}], [NAN, NAN, 1], "presence only"),
        ([NO_LENGTH | {"SpecVal": 5, "TotalNo": 1}], [NAN, NAN, 1], "presence only"),
        ([NO_LENGTH | {"SpecVal": 6, "TotalNo": 0}], [NAN, NAN, 1], "weight only"),
        ([NO_NUMBER | {"SpecVal": 8}], [NAN, NAN, 1], "volume only"),
        ([NO_LENGTH | {"TotalNo": 0, "CatCatchWgt": 500}], [NAN, NAN, 1], "lacked a number"),
        ([NO_LENGTH | {"SpecVal": 4, "TotalNo": 0}], [], "caught nothing"),
        ([{"SubFactor": -9, "TotalNo": -9}], [30, NAN, 1], "raising factor"),
        ([NO_LENGTH | {"TotalNo": total} for total in (30, 70)], [NAN, NAN, 1], "different totals"),
        ([{}, NO_NUMBER | {"SpecVal": 6}], [30, 5, 2], "other records count"),
        ([{}, NO_NUMBER | {"SpecVal": 6, "CatIdentifier": 2}], [[30, 5, 2], [NAN, NAN, 1]], "weight only"),
    ],
)
def test_species_validity_decides_what_is_known_of_a_catch(exchange, fish, expected, note):
    lengths, _, message = exchange(fish)
    assert_rows(lengths, expected)
    assert note in message if note else not message


@pytest.mark.parametrize(
    ("classes", "expected", "note"),
    [
        ([(".", 301), (0, 305), (1, 31), (2, 32), (5, 35)], [30.1, 30.5, 31, 32, 35], "several widths"),
        ([(1, 30), (9, 60)], [30, 60], "lower limit"),
        ([(0, 305), (9, 600)], [30.5, 60], "lower limit"),
        ([(0, 305), (9, 60)], [30.5, NAN], "unit of length is not known"),
        ([(9, 60)], [NAN], "unit of length is not known"),
        ([(-9, 60)], [NAN], "no LngtCode"),
    ],
)
def test_every_length_code_keeps_its_fish(exchange, classes, expected, note):
    lengths, _, message = exchange([{"LngtCode": code, "LngtClass": size} for code, size in classes])
    assert_rows(lengths, [[length, 5, 2] for length in expected])
    assert note in message


def test_lengths_of_different_kinds_are_noted(exchange):
    assert "several ways" in exchange([{"LenMeasType": 1}, {"LenMeasType": 4, "CatIdentifier": 2}])[2]


@pytest.mark.parametrize(
    ("code", "meaning"),
    {"A": "additional", "C": "calibration", "M": "midwater", "N": "oxygen", "P": "partly", "X": "not a code"}.items(),
)
def test_a_haul_that_is_not_plainly_valid_is_kept_and_explained(exchange, code, meaning):
    _, hauls, message = exchange(hauls=[{"HaulVal": code}])
    assert hauls["HaulVal"].tolist() == [code]
    assert meaning in message


@pytest.mark.parametrize("invalid", [{"HaulVal": "I"}, {"HaulVal": "i"}, {"DataType": -9}])
def test_an_invalid_haul_gives_no_zeros(exchange, invalid):
    lengths, hauls, message = exchange([{}, {"HaulNo": 2}], [{}, {"HaulNo": 2} | invalid])
    assert lengths["haul"].tolist() == hauls["haul"].tolist() == ["2020:1:XX:SIM:GOV:1:1"]
    assert "invalid haul" in message
    assert exchange(hauls=[invalid])[0].empty


def test_a_station_without_oxygen_is_a_true_zero(exchange):
    untowed = {"HaulNo": 2, "HaulVal": "N", "DataType": -9, "HaulDur": 0, "StdSpecRecCode": 0, "BySpecRecCode": 0}
    lengths, hauls, _ = exchange(hauls=[{"StdSpecRecCode": 1, "BySpecRecCode": 1}, untowed])
    assert (len(lengths), len(hauls)) == (1, 2)


def test_an_undefined_data_type_is_not_guessed(exchange):
    lengths, _, message = exchange(hauls=[{"DataType": "Q"}])
    assert_rows(lengths, [30, NAN, 1])
    assert "DataType 'Q'" in message


@pytest.mark.parametrize("bycatch", ["BySpecRecCode", "BycSpecRecCode", "BycatchSpeciesCode"])
def test_a_haul_that_did_not_record_every_species_is_noted(exchange, bycatch):
    def with_codes(standard_code, bycatch_code):
        second = {"HaulNo": 2, "StdSpecRecCode": standard_code, bycatch: bycatch_code}
        return exchange([{}, {"SpecCode": 200}, {"HaulNo": 2}], [{"StdSpecRecCode": 1, bycatch: 1}, second])

    assert not with_codes(1, 1)[2]
    for pair in [(code, 1) for code in (0, 2, 3, 4, 7, -9)] + [(1, code) for code in (0, 2, 3, 4, 5, 6)]:
        assert "None of them has the species 200." in with_codes(*pair)[2]
    lengths, _, message = with_codes(0, 0)
    np.testing.assert_array_equal(lengths[["species", "count"]], [[100, 5], [200, 5], [100, 5], [200, NAN]])
    assert "recorded no species" in message


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_catch_comes_back_from_every_data_type(exchange, seed):
    rng = np.random.default_rng(seed)
    hauls, fish, caught = [], [], {}
    for number, data_type in enumerate("RSPC" * 3):
        duration = rng.choice([15, 20, 30, 60])
        hauls.append({"HaulNo": number, "DataType": data_type, "HaulDur": duration})
        for species in (100, 200):
            measured, factor = rng.integers(1, 20, 4), rng.integers(1, 6)
            caught[f"2020:1:XX:SIM:GOV:1:{number}", species] = (measured.sum(), measured.sum() * factor)
            written, factor = (measured * factor * 60 / duration, 1) if data_type == "C" else (measured, factor)
            category = {"HaulNo": number, "SpecCode": species, "SubFactor": factor, "NoMeas": measured.sum()}
            category["TotalNo"] = written.sum() * factor
            fish += [category | {"LngtClass": size, "HLNoAtLngt": n} for size, n in enumerate(written, 20)]
    lengths, _, message = exchange(rng.permutation(fish), hauls)
    totals = lengths.eval("caught = count * raising").groupby(["haul", "species"])[["count", "caught"]].sum()
    np.testing.assert_allclose(totals.loc[list(caught)], list(caught.values()))
    assert not message


def test_rounding_to_whole_fish_does_not_inflate_a_catch_per_hour(exchange):
    fish = [{"LngtClass": size, "HLNoAtLngt": 3.2, "SubFactor": 1, "NoMeas": -9, "TotalNo": 32} for size in range(10)]
    lengths = exchange(fish, [{"DataType": "C"}])[0]
    np.testing.assert_allclose(lengths["count"] * lengths["raising"], 1.6)


def test_whole_numbers_saved_with_a_point_name_the_same_haul(exchange):
    assert exchange([{"Year": 2020.0, "HaulNo": 1.0}])[0]["haul"].tolist() == ["2020:1:XX:SIM:GOV:1:1"]


def raw_records(text, kind):
    lines = text.splitlines()
    first = next(number for number, line in enumerate(lines) if line.startswith(kind + ","))
    rows = [line for line in lines if line.startswith(kind + ",")]
    return pd.read_csv(io.StringIO("\n".join([lines[first - 1], *rows])), dtype={"StNo": str, "StatRec": str})


def fish_counted(category):
    """The whole fish behind a category's numbers per hour, through NoMeas or by rounding; 0 if per haul."""
    if category["DataType"].iloc[0] != "C":
        return 0
    hourly, towed = category["HLNoAtLngt"].to_numpy(), category["towed"].to_numpy()
    n_measured = category["NoMeas"].iloc[0]
    if 0 < n_measured < towed.sum() / 0.95:
        per_fish = hourly.sum() / n_measured
        measured = np.maximum(np.round(hourly / per_fish), 1)
        rounding = 1 + measured * len(hourly) / n_measured  # of a length's number, and of its share of the total
        if (abs(hourly - measured * per_fish) <= rounding).all():
            return measured.sum()
    nearest = np.maximum(np.round(towed), 1).sum()
    overstates = nearest - towed.sum() > max(1, 0.05 * nearest)
    return np.floor(towed).sum() if overstates and towed.min() >= 1 else nearest


def mean_per_minute(catches, tows):
    """By quarter, the mean over the rectangles of the mean catch per minute."""
    per_minute = catches.groupby(list(KEY)).sum().reindex(tows.index, fill_value=0) / tows["HaulDur"]
    by_rectangle = tows.assign(per_minute=per_minute).groupby(["Quarter", "StatRec"])["per_minute"].mean()
    return by_rectangle.groupby("Quarter").mean()


def test_the_north_sea_survey_gives_the_index_that_its_raw_records_sum_to():
    path = shared("data/datras_exchange_2005.zip")
    with quiet():
        lengths, hauls = cm.read_datras(path)
        rectangles = dict.fromkeys(hauls["StatRec"], 1)
        design = {"year": ["year", "quarter"], "haul": "haul", "stratum": "StatRec"}
        index = cm.survey_index(
            lengths, hauls, rectangles, by="species", raising="raising", effort="duration", **design
        )

    with zipfile.ZipFile(path) as archive:
        text = archive.read(next(name for name in archive.namelist() if name.endswith(".csv"))).decode()
    key = list(KEY)
    tows = raw_records(text, "HH").query("HaulVal == 'V'").set_index(key)
    records = raw_records(text, "HL").join(tows[["DataType", "HaulDur"]], on=key, how="inner")
    assert set(index.numbers.index.get_level_values("species")) == set(records["ValidAphiaID"])
    records["minutes"] = records["HaulDur"].where(records["DataType"] != "C", 60)
    for species in (126436, 126437):  # cod and haddock
        rows = records[records["ValidAphiaID"] == species].dropna(subset="HLNoAtLngt")
        towed = rows["HLNoAtLngt"] * rows["HaulDur"] / rows["minutes"]
        rows = rows.assign(towed=towed, caught=towed * rows["SubFactor"])
        categories = rows.groupby([*key, "Sex", "CatIdentifier"], dropna=False)
        estimate = index.numbers.xs(species, level="species")["estimate"]
        as_recorded = categories["caught"].sum()
        np.testing.assert_allclose(estimate, mean_per_minute(as_recorded, tows), rtol=1e-3)

        # A number per hour may be a fraction of a fish short, but a catch is never less than the fish counted in it.
        counted = categories[["DataType", "NoMeas", "HLNoAtLngt", "towed"]].apply(fish_counted)
        np.testing.assert_allclose(estimate, mean_per_minute(np.maximum(as_recorded, counted), tows), rtol=1e-12)


def test_an_uncounted_catch_is_left_out_of_its_own_species_index_alone(exchange):
    fish = [{"HaulNo": number, "HLNoAtLngt": 5 * number, "TotalNo": 10 * number} for number in (1, 2, 3)]
    fish += [{"SpecCode": 200}, NO_NUMBER | {"SpecCode": 200, "SpecVal": 5, "HaulNo": 2}]
    lengths, hauls, _ = exchange(fish, [{"HaulNo": number, "Stratum": "A"} for number in (1, 2, 3)])
    with pytest.warns(cm.DataWarning):
        index = cm.survey_index(lengths, hauls, {"A": 1}, haul="haul", by="species", raising="raising")
    assert index.numbers["estimate"].tolist() == pytest.approx([(10 + 20 + 30) / 3, (10 + 0) / 2])
