"""A study's table has the factors as applied at every class, and reads back whole from any file."""

import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import calibmodels as cm
from calibmodels.workflows.calibrating.exporting.classes import length_classes

FIXTURES = Path(__file__).parents[2] / "fixtures"
CODES = ["=1+1", "007", "1-2"]
NAMES = {"=1+1": "@SUM(A1)", "007": "morue à l'œil", "1-2": "#N/A"}


def simulated_tows():
    """Two species with a curve and one that the vessels catch alike, in classes of 3, 0.5 and 5 units."""
    rng = np.random.default_rng(1)
    tables = []
    for code, width, level, slope in zip(CODES, (3, 0.5, 5), (1, 0.7, 0), (-1.5, 1.5, 0), strict=True):
        station, step = np.divmod(np.arange(24 * 12), 12)
        density = 6 * rng.lognormal(0, 0.4, 24)[station]
        rho = np.exp(level + slope * (step / 11 - 0.5) + rng.normal(0, 0.1, 24)[station])
        old = rng.poisson(density)
        new = rng.poisson(density * rho) if level else old.reshape(24, 12)[::-1].ravel()
        keys = {"code": code, "station": station, "size": 10 + width * step, "shift": station % 2, "depth": station}
        tables.append(pd.DataFrame(keys | {"new": new, "old": old}))
    return pd.concat(tables, ignore_index=True)


def calibrate(formula="new | old", tows=None, **options):
    tows = simulated_tows() if tows is None else tows
    options = {"by": "code", "length": "size", "groups": "station", "method": "pooled", "progress": False} | options
    return cm.calibrate(formula, tows, names=NAMES, **options)


@pytest.fixture(scope="module", params=["pooled", "separate"])
def study(request):
    return calibrate(method=request.param)


@pytest.fixture(scope="module")
def saved():
    return cm.load(FIXTURES / "state_v2_study.pickle")


def covariance(calibration, rows):
    """Of log ρ at some rows, from the calibration's own tables."""
    ((table, _),) = calibration.parts
    loadings = table.at(rows)[1]
    return (loadings @ loadings.T).toarray()


def assert_same(again, calibration, rows):
    pd.testing.assert_frame_equal(again.factor(rows), calibration.factor(rows), rtol=1e-9)
    np.testing.assert_allclose(covariance(again, rows), covariance(calibration, rows), atol=1e-12)
    for name in ("vessels", "measure", "effort", "source"):
        assert getattr(again, name) == getattr(calibration, name)


def test_every_class_has_the_factor_as_applied(study):
    table = study.to_frame()
    for code, width, longest in zip(CODES, (1, 0.5, 1), (43, 15.5, 65), strict=True):
        lengths = table["size"][table["code"] == code]
        assert set(np.diff(lengths)) == {width}
        assert {10, longest} <= set(lengths)
    pd.testing.assert_frame_equal(table[["rho", "se"]], study.calibration().factor(table))
    np.testing.assert_allclose(np.log(table["ci_upper"] / table["rho"]), 1.959964 * table["se"] / table["rho"], 1e-6)
    if study.method == "separate":
        assert table.query("code == '1-2'")[["verdict", "rho"]].drop_duplicates().values.tolist() == [
            ["no correction", 1]
        ]


def test_doing_as_the_table_says_gives_the_other_vessels_catch(study):
    table = study.to_frame()
    assert table["how_to_apply"][0].startswith("Divide the catch per tow of new by rho to get that of old.")
    joined = simulated_tows().merge(table, "left", ["code", "size"], validate="many_to_one")
    assert joined["rho"].notna().all()
    totals = joined.assign(converted=joined["new"] / joined["rho"]).groupby("code")[["converted", "old"]].sum()
    np.testing.assert_allclose(totals["converted"], totals["old"], rtol=0.05)


@pytest.mark.parametrize(
    ("seen", "curve", "expected"),
    [
        ([105, 110], [], [105, 106, 107, 108, 109, 110]),
        ([10.5, 11.5], [], [10.5, 11, 11.5]),
        ([0.1 + 0.2, 0.6], [], [0.3, 0.4, 0.5, 0.6]),
        ([np.e, np.pi], [], [2, np.e, 3, np.pi, 4]),
        ([5], [3.2, 6], [3, 4, 5, 6]),
        ([], [], [np.nan]),
    ],
)
def test_the_classes_are_those_of_the_measurements(seen, curve, expected):
    np.testing.assert_array_equal(length_classes(np.array(seen, float), np.array(curve, float)), expected)


@pytest.mark.parametrize(
    ("name", "read"),
    [("f.csv", cm.read_table), ("f.csv", pd.read_csv), ("f.XLSX", cm.read_table), ("f.xlsx", pd.read_excel)],
)
def test_a_shuffled_file_reads_back_with_its_covariance(study, tmp_path, name, read):
    study.export(tmp_path / name)
    table = read(tmp_path / name).sample(frac=1, random_state=0)
    table.attrs = {}
    again = cm.Calibration.from_frame(table)
    beyond = pd.DataFrame({"code": CODES * 2, "size": [1] * 3 + [900] * 3})
    assert_same(again, study.calibration(), pd.concat([study.to_frame()[["code", "size"]], beyond], ignore_index=True))
    one = cm.Calibration.from_frame(table[table["code"] == "007"])
    assert_same(one, study.calibration(), study["007"].to_frame())


def test_editing_one_species_leaves_the_others_covariance(study):
    table = study.to_frame()
    is_edited = table["code"] == "007"
    again = cm.Calibration.from_frame(table.assign(rho=table["rho"].mask(is_edited, 2.0)))
    assert_same(again, study.calibration(), table[~is_edited])
    pd.testing.assert_frame_equal(again.factor(table[is_edited]), table[is_edited][["rho", "se"]].assign(rho=2.0))


def test_what_a_selection_loses_is_warned_of(study):
    table = study.to_frame()
    with pytest.warns(cm.DataWarning, match="not their correlations"):
        again = cm.Calibration.from_frame(table.loc[:, :"source"], length="size", species="code")
    pd.testing.assert_frame_equal(again.factor(table), table[["rho", "se"]])
    with pytest.warns(cm.DataWarning, match="beyond|outside"):
        cm.Calibration.from_frame(table[table["size"] >= 13]).factor({"code": "=1+1", "size": 10})
    with pytest.raises(cm.InputError, match="Keep its column 'se'"):
        cm.Calibration.from_frame(table.drop(columns="se"))
    with pytest.raises(cm.InputError, match="impossible factor"):
        cm.Calibration.from_frame(table.assign(rho=table["rho"].mask(table.index == 3)))
    with pytest.raises(cm.InputError, match="'effort' has several values"):
        cm.Calibration.from_frame(table.assign(effort=table["effort"].mask(table.index == 3, "hours")))
    misspelt = table.assign(measure=table["measure"].mask(table.index == 3, "NUMBER"))
    with pytest.raises(cm.InputError, match="1 unknown measure"):
        cm.Calibration.from_frame(misspelt, measure="number")
    with pytest.raises(cm.InputError, match="inverse"):
        cm.Calibration.from_frame(table, ("old", "new"))


def test_the_tables_of_single_species_need_no_column_of_them_and_can_be_stacked(study):
    assert_same(
        cm.Calibration.from_frame(study["007"].to_frame()), study["007"].calibration(), pd.DataFrame({"size": [11]})
    )
    stacked = pd.concat([study[code].to_frame() for code in CODES])
    rows = study.to_frame()
    expected = covariance(study.calibration(), rows)
    np.testing.assert_allclose(covariance(cm.Calibration.from_frame(stacked), rows), expected, atol=1e-12)


def test_names_stay_text(study, tmp_path):
    study.export(tmp_path / "f.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "f.xlsx")["factors"]
    cells = {(cell.value, cell.data_type) for row in sheet.iter_rows(min_row=2, max_col=2) for cell in row}
    assert cells == {(text, "s") for text in [*CODES, *NAMES.values()]}
    study.export(tmp_path / "f.csv")
    assert "\n'=1+1,'@SUM(A1),number," in (tmp_path / "f.csv").read_text(encoding="utf-8-sig")


def test_decisions_are_applied_and_noted(study, tmp_path):
    curve = cm.Calibration.from_frame({"size": [5, 20], "rho": [4, 1], "se": [0.4, 0.2]}, study.vessels, length="size")
    decided = study.with_factor("007", curve, reason="The panel's curve.").with_factor("1-2", 1.5, reason="Agreed.")
    if study.method == "pooled":
        decided = decided.without([3], reason="The net was torn.")
    decided.export(tmp_path / "f.xlsx")
    table, notes = pd.read_excel(tmp_path / "f.xlsx", None).values()
    assert set(table["code"][table["overruled"]]) == {"007", "1-2"}
    np.testing.assert_allclose(table.query("code == '1-2'")["rho"], 1.5)
    np.testing.assert_allclose(table.query("code == '007'")["rho"], np.linspace(4, 1, 31))
    assert_same(cm.Calibration.from_frame(table), decided.calibration(), table)
    text = " ".join(notes.iloc[:, 0])
    assert "Reason: The panel's curve." in text
    assert ("Pairs left out: 3. Reason: The net was torn." in text) == (study.method == "pooled")


def test_terms_are_columns_even_if_they_are_numbers(tmp_path):
    study = calibrate("new | old ~ C(shift) + depth")
    with pytest.raises(cm.InputError, match="at="):
        study.to_frame()
    study.export(tmp_path / "f.csv", at={"depth": 10})
    table = pd.read_csv(tmp_path / "f.csv")
    assert table[["shift", "depth"]].drop_duplicates().values.tolist() == [[0, 10], [1, 10]]
    assert_same(cm.Calibration.from_frame(table), study.calibration(at={"depth": 10}), study.to_frame(at={"depth": 10}))


def test_a_species_without_a_factor_is_listed_and_is_not_taken_for_one(tmp_path):
    tows = simulated_tows().query("code == '1-2' or (code == '007' and station == 0)")
    study = calibrate(tows=tows, method="separate")
    study.export(tmp_path / "f.csv")
    table = cm.read_table(tmp_path / "f.csv")
    rare = table[table["code"] == "007"]
    assert len(rare) == 12
    assert rare["rho"].isna().all()
    assert rare["how_to_apply"].str.startswith("NO FACTOR").all()
    with pytest.raises(cm.InputError, match="007"):
        cm.Calibration.from_frame(table).convert({"code": "007", "size": 11, "number": 5}, "number", to="old")
    with pytest.raises(cm.InputError, match="no factor to apply"):
        cm.Calibration.from_frame(study["007"].to_frame())


def test_a_released_study_exports_every_measure(saved, tmp_path):
    saved.export(tmp_path / "f.csv")
    table = cm.read_table(tmp_path / "f.csv")
    assert table["source"].str.contains("simulated data").all() == saved.simulated
    with pytest.raises(cm.InputError, match="Choose one, as in measure='number'"):
        cm.Calibration.from_frame(table)
    with pytest.raises(cm.InputError, match="no factors of 'mean_weight'"):
        cm.Calibration.from_frame(table, measure="mean_weight")
    assert set(table["measure"]) == {"number", "total_number", "biomass"}
    for measure, rows in table.dropna(subset="rho").groupby("measure"):
        assert rows["length"].isna().all() == (measure != "number")
        assert_same(cm.Calibration.from_frame(table, measure=measure), saved.calibration(measure), rows)


def test_a_failed_export_leaves_the_old_file(saved, tmp_path, monkeypatch):
    with pytest.raises(cm.InputError, match=r"\.csv or \.xlsx"):
        saved.export(tmp_path / "f.xls")
    (tmp_path / "f.csv").write_text("old")

    def full_disk(_):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        saved.export(tmp_path / "f.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
