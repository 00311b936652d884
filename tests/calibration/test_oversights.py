"""A survey index notices a second species or forgotten raising whatever the column is called, and only then."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

HAULS = pd.DataFrame({"year": 1, "stratum": "A", "station": range(60)})


@pytest.fixture
def fish():
    """Simulated catches, of which about 40 fish a tow were measured. ``x`` is the raising factor."""
    rng = np.random.default_rng(0)
    rows = HAULS[["station"]].merge(pd.DataFrame({"length": range(20, 32)}), "cross")
    caught = rng.poisson(rng.lognormal(1, 1.2, 60)[rows["station"]])
    factor = (np.bincount(rows["station"], caught) / 40).clip(min=1)[rows["station"]]
    return rows.assign(count=rng.binomial(caught, 1 / factor), x=factor).query("count > 0")


def mean(catches, hauls=HAULS, **options):
    return cm.survey_index(catches, hauls, {"A": 1}, **options).numbers["estimate"].item()


@pytest.mark.parametrize("name", ["raising", "SubFactor", "x"])
@pytest.mark.parametrize("table", ["catches", "hauls"])
def test_forgotten_raising_is_noticed_in_either_table(fish, name, table):
    hauls = HAULS.assign(**{name: fish.groupby("station")["x"].first()})
    tables = (fish.rename(columns={"x": name}), HAULS) if table == "catches" else (fish.drop(columns="x"), hauls)
    with pytest.warns(cm.DataWarning, match=f"pass raising='{name}'"):
        assert mean(*tables) == pytest.approx(fish["count"].sum() / 60)
    assert mean(*tables, raising=name) == pytest.approx(fish["count"] @ fish["x"] / 60)


def test_a_forgotten_fraction_is_noticed(fish):
    with pytest.warns(cm.DataWarning, match="'x' describes subsampling, pass a column of its reciprocals"):
        mean(fish.assign(x=1 / fish["x"]))


@pytest.mark.parametrize("digits", [0, 4])
def test_counts_that_were_raised_already_are_quiet(fish, digits):
    raised = fish.assign(count=(fish["count"] * fish["x"]).round(digits))
    assert mean(raised) == pytest.approx(raised["count"].sum() / 60)


def test_counts_that_are_multiples_by_chance_are_not_taken_as_raised():
    with pytest.warns(cm.DataWarning, match="not raised"):
        mean({"station": [1, 2], "count": [10, 20], "raising": [2, 5]})


@pytest.mark.parametrize(("name", "levels"), [("SVSPP", [73, 74]), ("code", [73, 74]), ("art", ["torsk", "hyse"])])
@pytest.mark.parametrize("totals", [False, True])
def test_a_second_species_is_noticed(fish, name, levels, totals):
    one = fish.groupby("station", as_index=False)["count"].sum() if totals else fish.drop(columns="x")
    both = pd.concat([one.assign(**{name: level}) for level in levels])
    with pytest.warns(cm.DataWarning, match=f"several species, which '{name}'"):
        mean(both)
    with pytest.raises(cm.InputError, match="several species"):
        mean(both.rename(columns={name: "Species"}))
    factors = cm.Calibration.from_frame({name.swapcase(): levels, "rho": [1, 2], "se": 0}, ("a", "b"), by=name)
    assert mean(both, calibration=factors, to="a", vessel=None) == pytest.approx(3 * one["count"].sum() / 60)


def test_sexes_and_ordinary_covariates_are_quiet(fish):
    rng = np.random.default_rng(1)
    hauls = HAULS.assign(depth=rng.uniform(20, 300, 60), swept=rng.uniform(0.02, 0.04, 60), gear=rng.integers(1, 4, 60))
    sexes = pd.concat([fish.assign(sex=1), fish.assign(sex=2)]).drop(columns="x").merge(hauls).assign(SVSPP=73)
    assert mean(sexes, hauls) == pytest.approx(2 * fish["count"].sum() / 60)


def test_size_categories_do_not_hide_a_second_species(fish):
    one = pd.concat([fish.assign(SubFactor=1), fish.assign(SubFactor=7)]).drop(columns="x")
    with pytest.warns(cm.DataWarning) as caught:
        found = cm.survey_index(pd.concat([one.assign(code=73), one.assign(code=74)]), HAULS, {"A": 1})
    species, raising = found.notes
    assert "'code' tells apart" in species
    assert "raising='SubFactor'" in raising
    assert [str(warning.message) for warning in caught] == found.notes
