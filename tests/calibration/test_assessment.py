"""Files are read back here by the rules of each program's own reader or manual, which the modules cite."""

import os
import pickle
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from support import ROOT, quiet, shared

LENGTHS = np.array([10, 20, 30])


def survey(years=(2001, 2002, 2004), ages=(1, 2, 3), vessels=None, seed=1, **options):
    """An index of fish whose length gives their age, and its catches as (years, tows, ages)."""
    counts = np.random.default_rng(seed).poisson([30, 20, 10], (len(years), 8, 3))
    hauls = pd.MultiIndex.from_product([years, range(8)], names=["year", "station"]).to_frame(index=False)
    catches = hauls.merge(pd.DataFrame({"length": LENGTHS}), "cross").assign(count=counts.ravel())
    if ages:
        key = pd.DataFrame({"length": LENGTHS, "age": ages, "count": 1000})
        options["ages"] = pd.DataFrame({"year": years}).merge(key, "cross")
    if vessels:
        hauls["vessel"] = np.repeat(vessels, len(hauls) // len(vessels))
    return cm.survey_index(catches, hauls.assign(stratum="A"), {"A": 1}, **options), counts


def read_sam(path):
    lines = path.read_text().splitlines()[2:]
    assert [number for number, line in enumerate(lines) if re.match(r"\s*[A-Za-z#]", line)] == [0]
    years, settings, ages, *rows = (np.array(line.split(), float) for line in lines[1:])
    values = np.array(rows)[:, 1:] / np.array(rows)[:, :1]
    table = pd.DataFrame(values, np.arange(years[0], years[1] + 1), np.arange(ages[0], ages[1] + 1))
    return lines[0], settings[2:].tolist(), table.where(table >= 0)


def read_blocks(path):
    """The rows of numbers between the comments."""
    blocks = re.split(r"^#.*\n", path.read_text(), flags=re.MULTILINE)
    return [[list(map(float, line.split())) for line in block.splitlines()] for block in blocks if block]


def sample_size(counts):
    """From the variance of a ratio over tows (Cochran), for a key without error."""
    shares = counts.sum(axis=0) / counts.sum()
    totals = counts.sum(axis=1, keepdims=True)
    variances = (counts - shares * totals).var(axis=0, ddof=1) / len(counts) / totals.mean() ** 2
    return shares @ (1 - shares) / variances.sum()


def cv(values):
    return values.std(ddof=1) / np.sqrt(len(values)) / values.mean()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "survey.dat"


def test_sam_has_a_row_for_every_year(path):
    index, counts = survey()
    index.export(path, format="sam", timing=(0.5, 0.6), name="Q3")
    name, timing, table = read_sam(path)
    assert (name, timing, table.columns.tolist()) == ("Q3", [0.5, 0.6], [1, 2, 3])
    np.testing.assert_allclose(table.loc[[2001, 2002, 2004]], counts.mean(axis=1), rtol=1e-6)
    assert table.loc[2003].isna().all()


def test_sam_takes_biomass_as_a_negative_age(path):
    index, counts = survey(weight=cm.length_weight(a=1e-5, b=3))
    index.export(path, format="sam", timing=0.5, measure="biomass", years=range(2001, 2003))
    np.testing.assert_allclose(read_sam(path)[2][-1], counts.mean(axis=1)[:2] @ (1e-5 * LENGTHS**3), rtol=1e-6)


@pytest.mark.parametrize("sexes", [1, 2])
def test_ss3_has_the_index_with_its_log_error_and_the_ages(path, sexes):
    index, counts = survey()
    index.export(path, format="ss3", timing=0.5, fleet=3, sexes=sexes)
    rows, bins, ages = read_blocks(path)
    totals = counts[2].sum(axis=1)
    np.testing.assert_allclose(rows[2], [2004, 7, 3, totals.mean(), np.sqrt(np.log(1 + cv(totals) ** 2))], rtol=1e-6)
    assert (rows[3], bins) == ([-9999, 0, 0, 0, 0], [[3], [1, 2, 3]])
    assert np.shape(ages) == (4, 9 + 3 * sexes)
    assert (ages[2][:8], ages[3][0]) == ([2004, 7, 3, 0, 0, 1, -1, -1], -9999)
    np.testing.assert_allclose(ages[2][8], sample_size(counts[2]), rtol=0.01)
    np.testing.assert_allclose(ages[2][9:12], counts[2].sum(axis=0) / totals.sum(), rtol=1e-6)


def test_ss3_has_the_lengths_of_an_index_without_ages(path):
    index, counts = survey(ages=None)
    index.export(path, format="ss3", timing=0)
    _, bins, lengths = read_blocks(path)
    assert bins == [[3], [10, 20, 30]]
    np.testing.assert_allclose(lengths[0], [2001, 1, 2, 0, 0, 8, *counts[0].sum(axis=0) / counts[0].sum()], rtol=1e-6)


def test_asap_has_every_year_and_age_of_the_model(path):
    index, counts = survey(ages=(2, 3, 4))
    index.export(path, format="asap", years=range(2000, 2006))
    (rows,) = np.array(read_blocks(path))
    assert rows[:, 0].tolist() == list(range(2000, 2006))
    assert (rows[:, 1] > 0).tolist() == (rows[:, -1] > 0).tolist() == [False, True, True, False, True, False]
    totals = counts[0].sum(axis=1)
    np.testing.assert_allclose(rows[1, 1:-1], [totals.mean(), cv(totals), 0, *counts[0].mean(axis=0)], rtol=1e-6)


def test_fish_too_young_for_asap_leave_the_index_and_its_error_too(path):
    index, counts = survey(ages=(0, 1, 2))
    with pytest.warns(cm.DataWarning, match="age 0 were taken out"):
        index.export(path, format="asap")
    older = counts[0][:, 1:]
    totals = older.sum(axis=1)
    expected = [2001, totals.mean(), cv(totals), *older.mean(axis=0), sample_size(older)]
    np.testing.assert_allclose(read_blocks(path)[0][0], expected, rtol=0.01)


def test_the_effective_sample_size_of_independent_fish_is_their_number(path):
    index, counts = survey(years=range(1801, 2001))
    index.export(path, format="asap")
    sizes = np.array(read_blocks(path)[0])[:, -1]
    assert 1 / np.mean(1 / sizes) == pytest.approx(counts.sum(axis=(1, 2)).mean(), rel=0.1)


@pytest.mark.parametrize("format", ["sam", "ss3", "asap"])
def test_years_without_ages_or_fish_are_reported_and_never_written_as_nan(path, format):
    hauls = {"year": np.repeat([2001, 2002, 2003], 2), "station": range(6), "stratum": "A"}
    catches = {"station": [0, 0, 1, 2, 3], "length": [10, 20, 10, 10, 20], "count": [3, 4, 5, 6, 7]}
    ages = {"year": 2001, "length": [10, 10, 20, 20], "age": [1, 1, 1, 2]}
    with quiet():
        index = cm.survey_index(catches, hauls, {"A": 1}, ages=ages, without_ages="blank")
    with pytest.warns(cm.DataWarning) as caught:
        index.export(path, format=format, timing=0.5)
    assert "2002" in str(caught[-1].message)
    assert not re.search(r"\b(nan|inf)\b", path.read_text())
    if format == "sam":
        np.testing.assert_array_equal(read_sam(path)[2].loc[2002:], [[np.nan] * 2, [0, 0]])


@pytest.mark.parametrize("name", ["2009 Q1", "a\n1 2\r\n# b", "", 'Ægir\'s "tøw"\u2028\x1a', "#", "鱈"])
def test_no_name_changes_the_layout(path, name):
    calibration = cm.published.miller2010("cod").rename(vessels={"albatross": f"{name}\n5"})
    index, _ = survey(calibration=calibration, to=f"{name}\n5", vessel=None)
    index.export(path, format="sam", timing=0.5, name=name)
    assert read_sam(path)[2].shape == (4, 3)
    for format, rows in [("ss3", [4, 2, 4]), ("asap", [4])]:
        index.export(path, format=format, timing=0.5, name=name)
        assert [len(block) for block in read_blocks(path)] == rows


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({}, {"format": "xsa"}, "Choose from 'sam'"),
        ({}, {"timing": None}, "fraction of the year"),
        ({}, {"timing": 7}, "fraction of the year"),
        ({}, {"timing": (0.6, 0.5)}, "fraction of the year"),
        ({}, {"measure": "biomass"}, "no biomass"),
        ({}, {"years": (2001, 2004)}, "every year"),
        ({}, {"years": range(1990, 1995)}, "none of the index's years"),
        ({}, {"first_age": 4}, "the oldest is 3"),
        ({"ages": None}, {}, "Give survey_index ages="),
        ({"ages": None}, {"format": "asap"}, "Give survey_index ages="),
        ({"years": ["2001a", "2001b"]}, {}, "whole years"),
        ({"year": ["year", "station"], "ages": None, "single_tow": "zero"}, {}, "more than one value of 'station'"),
    ],
)
def test_a_refused_export_leaves_the_old_file(path, made, options, message):
    path.write_text("old")
    with quiet(), pytest.raises(cm.InputError, match=message):
        survey(**made)[0].export(path, **{"format": "sam", "timing": 0.5} | options)
    assert path.read_text() == "old"


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError("The disk is full")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="full"):
        survey()[0].export(path, format="sam", timing=0.5)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_the_manual_takes_north_sea_cod_from_the_exchange_file_to_sam_in_ten_lines(path, monkeypatch):
    shutil.copy(shared("data/datras_exchange.zip"), path.parent)
    monkeypatch.chdir(path.parent)
    page = (ROOT / "docs" / "assessment.md").read_text(encoding="utf-8")
    (script,) = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert len(script.splitlines()) <= 10
    names = {}
    with quiet():
        exec(script, names)
    cod, hauls = names["cod"], names["hauls"]

    table = read_sam(path)[2]
    assert table.loc[2008].isna().all()  # the reader needs two rows
    caught = (cod["count"] * cod["raising"]).groupby(cod["haul"]).sum()
    per_minute = hauls["haul"].map(caught).fillna(0) / hauls["duration"]
    assert table.columns.tolist() == [1, 2, 3, 4, 5, 6]
    assert table.loc[2009].sum() == pytest.approx(per_minute.groupby(hauls["StatRec"]).mean().mean(), rel=1e-6)


def test_the_prior_at_age_is_the_factor_at_the_length_of_that_age():
    tows = pd.DataFrame(
        {"length": np.tile(LENGTHS, 2), "new": [40, 30, 22, 50, 28, 20], "old": [10, 14, 20, 12, 15, 19]}
    )
    fit = cm.binomial("new | old ~ length", tows).fit()
    exog = np.column_stack([np.ones(3), LENGTHS])
    log_rho, covariance = exog @ fit.params, exog @ fit.cov_params().to_numpy() @ exog.T
    with quiet():
        calibration = fit.calibration()
    for to, sign in [("old", 1), ("new", -1)]:
        index, _ = survey(vessels=["old", "new", "new"], calibration=calibration, to=to)
        prior = pickle.loads(pickle.dumps(index)).catchability_prior()
        np.testing.assert_allclose(prior.mean[[1, 2, 3]], sign * log_rho, atol=1e-6)
        np.testing.assert_allclose(prior.cov.loc[[1, 2, 3], [1, 2, 3]], covariance, rtol=1e-4)
        assert (prior.reference, prior.years) == (to, [2002, 2004] if to == "old" else [2001])


def test_a_constant_factor_is_the_prior_for_every_age_and_for_biomass():
    cod = cm.published.miller2010("cod")
    expected = cod.factor(pd.DataFrame(index=[0]))
    index, _ = survey(calibration=cod, to="albatross", vessel=None, weight=cm.length_weight(a=1e-5, b=3))
    for measure, labels in [("numbers", ["all", 1, 2, 3]), ("biomass", ["all"])]:
        prior = index.catchability_prior(measure=measure)
        assert prior.mean.index.tolist() == labels
        np.testing.assert_allclose(prior.summary_frame()["ratio"], expected["rho"].item())
        np.testing.assert_allclose(prior.cov, (expected["se"] / expected["rho"]).item() ** 2)


def test_a_year_of_two_vessels_is_not_in_the_prior():
    vessels = ["albatross"] * 3 + ["bigelow"] * 3
    index, _ = survey(vessels=vessels, calibration=cm.published.miller2010("cod"), to="albatross")
    with pytest.warns(cm.DataWarning, match="leaves out 2002"):
        assert index.catchability_prior().years == [2004]


def test_a_factor_without_errors_gives_no_covariance():
    with quiet():
        index, _ = survey(
            calibration=cm.Calibration.from_frame({"rho": [2.0]}, vessels=("new", "old")), to="old", vessel=None
        )
    with pytest.warns(cm.DataWarning, match="no error"):
        prior = index.catchability_prior()
    np.testing.assert_allclose(prior.mean, np.log(2))
    assert prior.cov.isna().all(axis=None)


def test_a_prior_needs_a_change_of_vessel():
    with pytest.raises(cm.InputError, match="needs a converted index"):
        survey()[0].catchability_prior()
    index, _ = survey(vessels=["albatross"], calibration=cm.published.miller2010("cod"), to="albatross")
    with pytest.raises(cm.InputError, match="no change of vessel"):
        index.catchability_prior()


def test_the_prior_holds_the_change_that_the_simulated_survey_was_given():
    tables = cm.datasets.simulated_survey()
    lengths, catches, ages, truth = (
        tables[name].query("species in ['bar jack', 'king dab']")
        for name in ("lengths", "survey", "otoliths", "true_at_age")
    )
    options = {"by": "species", "raising": "raising", "effort": "distance"}
    study = cm.calibrate(
        "new | old", cm.pair_catches(lengths, tables["hauls"], **options), by="species", method="pooled"
    )
    index = cm.survey_index(
        catches, tables["survey_hauls"], tables["strata"], calibration=study, to="old", ages=ages, **options
    )
    for species, of_species in truth.groupby("species"):
        prior = index[species].catchability_prior()
        rho = [np.average(of_species["rho"], weights=of_species["number"]), *of_species["rho"]]
        assert ((prior.mean - np.log(rho)).abs() < 3 * prior.sd).all()
        assert prior.sd.max() < 0.3
        assert np.sign(prior.mean[6] - prior.mean[1]) == np.sign(rho[6] - rho[1])


def test_each_vessel_of_a_chain_has_its_own_prior():
    first = cm.Calibration.from_frame({"rho": [2.0], "se": [0.2]}, vessels=("b", "a"))
    second = cm.Calibration.from_frame({"rho": [3.0], "se": [0.6]}, vessels=("c", "b"))
    with quiet():
        index, _ = survey(vessels=["a", "b", "c"], calibration=second * first, to="a")
    with pytest.raises(cm.InputError, match="vessel= one of 'b', 'c'"):
        index.catchability_prior()
    for vessel, ratio, sd in [("b", 2, 0.1), ("c", 6, np.hypot(0.1, 0.2))]:
        np.testing.assert_allclose(
            index.catchability_prior(vessel=vessel).summary_frame()[["ratio", "sd"]], [[ratio, sd]] * 4
        )


def test_totals_change_the_numbers_of_a_file_but_not_its_errors(path):
    index, _ = survey(swept_area=0.01)
    index.export(path, format="asap", years=[2001])
    per_tow = np.array(read_blocks(path))
    index.totals.export(path, format="asap", years=[2001])
    np.testing.assert_allclose(read_blocks(path), per_tow * [1, 100, 1, 100, 100, 100, 1], rtol=1e-6)
