"""Numbers, lengths and weights at age, against arithmetic that is written out here."""

import pickle

import aged_survey
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import calibmodels as cm
from calibmodels.calibration.survey.ages import logit
from calibmodels.calibration.survey.ages.key import make_keys

from support import quiet

HAULS = pd.DataFrame({"year": 2009, "station": [1, 2, 3, 4, 5], "stratum": list("AAABB")})
AREAS = {"A": 300, "B": 100}
AT_LENGTH = np.array([[4, 2], [0, 6], [2, 1], [10, 0], [2, 4]])  # tows by the lengths 20 and 30
CATCHES = pd.DataFrame({"station": np.repeat([1, 2, 3, 4, 5], 2), "length": [20, 30] * 5, "count": AT_LENGTH.ravel()})
AGES = pd.DataFrame({"year": 2009, "length": [20, 20, 30, 30], "age": [1, 2, 2, 3], "count": [3, 1, 2, 3]})
KEY = np.array([[3 / 4, 1 / 4, 0], [0, 2 / 5, 3 / 5]])


def quietly(*tables, **options):
    with quiet():
        return cm.survey_index(*tables, **options)


def simulated(seed, years=(2019, 2020), **setting):
    """Catches, hauls and ages of several years."""
    rng = np.random.default_rng(seed)
    surveys = [aged_survey.survey(rng, tows=15, year=year, **setting) for year in years]
    return [pd.concat(tables, ignore_index=True) for tables in zip(*surveys, strict=True)]


def sloping(level=0.0, slope=0.0):
    """A factor whose log has an uncertain level and slope, moved by so many standard errors."""
    loadings = np.column_stack([np.full(len(aged_survey.LENGTHS), 0.1), 0.004 * (aged_survey.LENGTHS - 40)])
    rho = aged_survey.RHO * np.exp(loadings @ [level, slope])
    table = pd.DataFrame({"length": aged_survey.LENGTHS, "rho": rho})
    cov = np.outer(rho, rho) * (loadings @ loadings.T)
    return {"calibration": cm.Calibration.from_frame(table, ("new", "old"), cov=cov, effort=None), "to": "old"}


def test_numbers_at_age_and_their_covariance_are_those_of_a_derivation_by_hand():
    index = cm.survey_index(CATCHES, HAULS, AREAS, ages=AGES)
    # At 20 cm, 3/4 × 2 + 1/4 × 6 = 3 fish a tow; at 30 cm, 3/4 × 3 + 1/4 × 2 = 2.75.
    assert_allclose(index.at_age["estimate"], [2.25, 0.75 + 1.1, 1.65])

    by_age = AT_LENGTH @ KEY
    tows = 0.75**2 * np.cov(by_age[:3].T) / 3 + 0.25**2 * np.cov(by_age[3:].T) / 2
    multinomial = [np.diag(shares) - np.outer(shares, shares) for shares in KEY]
    key = 3**2 * multinomial[0] / (4 - 1) + 2.75**2 * multinomial[1] / (5 - 1)
    assert_allclose(index.at_age["sampling_variance"], np.diag(tows))
    assert_allclose(index.at_age["key_variance"], np.diag(key))
    assert_allclose(index.at_age["se"] ** 2, np.diag(tows + key))
    assert_allclose(index.cov("at_age"), tows + key, atol=1e-12)
    assert_allclose(index.at_age["mean_length"], [20, (0.75 * 20 + 1.1 * 30) / 1.85, 30])
    assert index.aged.loc[2009].tolist() == [9, 0, 0, False]


def test_an_index_at_age_is_saved_whole():
    index = cm.survey_index(CATCHES, HAULS, AREAS, ages=AGES, weight=cm.length_weight(a=1e-5, b=3))
    reopened = pickle.loads(pickle.dumps(index))
    pd.testing.assert_frame_equal(reopened.at_age, index.at_age)
    pd.testing.assert_frame_equal(reopened.aged, index.aged)
    pd.testing.assert_frame_equal(reopened.cov("at_age"), index.cov("at_age"))


def test_a_year_with_no_ages_is_an_error():
    hauls = pd.concat([HAULS, HAULS.assign(year=2010)])
    catches = pd.concat([CATCHES.assign(year=2009), CATCHES.assign(year=2010)])
    with pytest.raises(cm.InputError, match=r"none was aged in 1 year \(first: year=2010\).*without_ages='pool'"):
        cm.survey_index(catches, hauls, AREAS, ages=AGES)
    assert quietly(catches, hauls, AREAS, ages=AGES, without_ages="blank").at_age.loc[2010].isna().all(axis=None)


def test_a_pooled_key_is_that_of_the_other_years_and_its_error_is_shared():
    hauls = pd.concat([HAULS.assign(year=year) for year in (2009, 2010, 2011, 2012)])
    catches = pd.concat([CATCHES.assign(year=year) for year in (2009, 2010, 2011)])
    index = quietly(catches, hauls, AREAS, ages=AGES, without_ages="pool")
    table, cov = index.at_age, index.cov("at_age")
    pd.testing.assert_frame_equal(table.loc[2010], table.loc[2009])
    assert_allclose(cov.loc[2010, 2010], cov.loc[2009, 2009], atol=1e-12)
    assert_allclose(np.diag(cov.loc[2010, 2011]), table.loc[2009, "key_variance"])
    assert index.aged["pooled"].tolist() == [False, True, True, False]  # a year with no catch needs no key
    assert (table.loc[2012, ["estimate", "se"]] == 0).all(axis=None)


def test_the_factor_is_applied_before_the_key_and_its_error_is_the_derivative():
    catches, hauls, ages = simulated(0, per_length=0.7)
    tables = (catches, hauls, aged_survey.AREAS)
    options = {"ages": ages, "plus_group": 6, "weight": cm.length_weight(a=1e-5, b=3)}
    index = quietly(*tables, **options, **sloping())
    by_hand = catches.assign(
        count=catches["count"] / np.interp(catches["length"], aged_survey.LENGTHS, aged_survey.RHO)
    )
    converted = quietly(by_hand, *tables[1:], **options)
    as_caught = quietly(*tables, **options).at_age["estimate"]
    assert_allclose(index.at_age["estimate"], converted.at_age["estimate"])
    assert_allclose(index.at_age["uncalibrated"], as_caught)
    assert_allclose(index.at_age["log_ratio"], np.log(converted.at_age["estimate"] / as_caught))

    moved = [quietly(*tables, **options, **sloping(*step)).at_age for step in 1e-6 * np.eye(2)]
    slopes = [(table - index.at_age) / 1e-6 for table in moved]
    loadings = np.column_stack([slope["estimate"] for slope in slopes])
    assert_allclose(index.cov("at_age") - converted.cov("at_age"), loadings @ loadings.T, rtol=1e-4)
    added = index.at_age["mean_weight_se"] ** 2 - converted.at_age["mean_weight_se"] ** 2
    assert_allclose(added, sum(slope["mean_weight"] ** 2 for slope in slopes), rtol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_no_fish_is_lost(seed):
    catches, hauls, ages = simulated(seed, per_length=0.3, unmeasured=0.3)
    catches.loc[catches["station"] == 4, "count"] = np.nan
    constant = cm.Calibration.from_frame({"rho": [2.0], "se": [0.2]}, ("new", "old"), effort=None)
    options = {"calibration": constant, "to": "old", "ages": ages, "plus_group": 3 + 3 * seed}
    index = quietly(catches.drop(columns="kg"), hauls, aged_survey.AREAS, **options)
    assert index.at_age.index.tolist() == [(year, age) for year in (2019, 2020) for age in range(1, 4 + 3 * seed)]
    for column in ("estimate", "uncalibrated"):
        assert_allclose(index.at_age[column].groupby("year").sum(), index.numbers[column])
    assert_allclose(index.cov("at_age").groupby("year").sum().T.groupby("year").sum(), index.cov())

    at_length = index.at_length["estimate"]
    measured = at_length.groupby("year").sum()
    filled = at_length[~at_length.index.isin(list(zip(ages["year"], ages["length"], strict=True)))]
    assert_allclose(index.aged["filled"], filled.groupby("year").sum() / measured)
    assert_allclose(index.aged["unmeasured"], 1 - measured / index.numbers["estimate"])
    filled_at_age = index.at_age["filled"] * index.at_age["estimate"]
    assert_allclose(filled_at_age.groupby("year").sum(), index.aged["filled"] * index.numbers["estimate"])


def test_a_year_in_which_nothing_was_measured_has_no_ages():
    index = quietly(CATCHES.assign(length=np.nan), HAULS, AREAS, ages=AGES)
    assert index.at_age["estimate"].isna().all()
    assert any("No fish was measured in 1 year" in note for note in index.notes)


def test_without_its_penalty_the_logit_is_that_of_statsmodels(monkeypatch):
    monkeypatch.setattr(logit, "SLOPE_STEP_SD", 1e6)
    rng = np.random.default_rng(0)
    age = rng.choice([0, 1, 3], 300)
    length = np.rint(rng.normal(30 + 5 * age, 6))
    lengths = np.arange(5.0, 70)
    counts = np.zeros((1, len(lengths), 4))
    np.add.at(counts, (0, lengths.searchsorted(length), age), 1)
    expected = sm.MNLogit(age, sm.add_constant(length)).fit(disp=False).predict(sm.add_constant(lengths))
    fitted = logit.fit_logit(counts, lengths).probabilities[0]
    assert_allclose(fitted[:, [0, 1, 3]], expected, atol=1e-4)
    assert not fitted[:, 2].any()


def test_ages_that_share_no_length_fill_their_own_sides():
    ages = {"year": 2009, "length": [22, 23, 27, 28], "age": [1, 1, 2, 2], "count": [5, 4, 4, 5]}
    table = quietly(CATCHES, HAULS, AREAS, ages=ages).at_age
    assert_allclose(table["estimate"], [3, 2.75], rtol=1e-3)
    assert (table["filled"] == 1).all()


@pytest.mark.parametrize("seed", range(5))
def test_any_small_sample_gives_a_key(seed):
    rng = np.random.default_rng(seed)
    lengths = np.sort(rng.choice(2000, 30, replace=False)) * 10.0 ** rng.integers(-3, 3)
    counts = np.zeros((200, 30, 8))
    for sample in counts:
        length = rng.choice(30, rng.integers(1, 25))
        age = np.clip(length / 4 + rng.choice([0, 1, 5]) * rng.normal(size=len(length)), 0, 7).astype(int)
        np.add.at(sample, (length, age), rng.choice([1, 1, 3, 5000], len(length)))
    keys = make_keys(counts, lengths)
    assert_allclose(keys.shares.sum(axis=2), 1)
    assert np.isfinite(keys.loadings(np.ones_like(counts))).all()


def test_the_keys_variance_is_that_of_repeated_samples_when_lengths_are_filled():
    rng = np.random.default_rng(0)
    stock = np.add.reduceat(aged_survey.STOCK, [0, 3, 4, 5], axis=1)
    at_length = stock.sum(axis=1)
    aged = 6 * (aged_survey.LENGTHS % 3 == 0)
    counts = rng.multinomial(aged, stock / at_length[:, None], (1500, len(aged))).astype(float)
    keys = make_keys(counts, aged_survey.LENGTHS.astype(float))
    numbers = np.einsum("l,yla->ya", at_length, keys.shares)
    variance = (keys.loadings(np.broadcast_to(at_length[:, None], counts.shape)) ** 2).sum(axis=2)
    assert_allclose(numbers.mean(axis=0), stock.sum(axis=0), rtol=0.03)
    assert_allclose(np.sqrt(variance.mean(axis=0)), numbers.std(axis=0), rtol=0.08)


def test_a_known_stock_comes_back_through_a_factor_that_changes_with_length():
    rng = np.random.default_rng(3)
    surveys = [aged_survey.survey(rng, year=year) for year in range(150)]
    catches, hauls, ages = (pd.concat(tables, ignore_index=True) for tables in zip(*surveys, strict=True))
    exact = cm.Calibration.from_frame({"length": aged_survey.LENGTHS, "rho": aged_survey.RHO}, ("new", "old"))
    table = quietly(catches, hauls, aged_survey.AREAS, calibration=exact, to="old", ages=ages, plus_group=6).at_age
    truth = aged_survey.truth()
    for name, se in [("estimate", "se"), ("mean_length", "mean_length_se"), ("mean_weight", "mean_weight_se")]:
        errors = table[name].sub(truth[name], level="age")
        assert (errors.groupby("age").mean().abs() < 3.5 * errors.groupby("age").sem()).all()
        assert 0.92 <= (errors.abs() < 1.96 * table[se]).mean() <= 0.98


def test_each_species_has_its_own_key_and_plus_group_and_one_without_ages_is_left_out():
    (cod, hauls, cod_ages), (hake, _, hake_ages) = simulated(1), simulated(2)
    catches = pd.concat([cod.assign(species="073"), hake.assign(species="072"), cod.assign(species="015")])
    ages = pd.concat([cod_ages.assign(SPECIES=73), hake_ages.assign(SPECIES=72)]).sample(frac=1, random_state=0)
    index = quietly(catches, hauls, aged_survey.AREAS, by="species", ages=ages, plus_group={73: 4}, **sloping())
    index = pickle.loads(pickle.dumps(index))
    for species, fish, aged, plus_group in [(73, cod, cod_ages, 4), (72, hake, hake_ages, None)]:
        alone = quietly(fish, hauls, aged_survey.AREAS, ages=aged, plus_group=plus_group, **sloping())
        pd.testing.assert_frame_equal(index[species].at_age, alone.at_age)
        pd.testing.assert_frame_equal(index[species].cov("at_age"), alone.cov("at_age"))
    assert index[15].at_age is None
    assert any("no aged fish of 1 species, which are not in at_age: '015'" in note for note in index.notes)


def test_a_row_for_each_fish_is_the_same_as_counts_and_a_survey_may_have_seasons():
    fish = AGES.loc[AGES.index.repeat(AGES["count"])].drop(columns="count").assign(season="fall")
    index = quietly(CATCHES, HAULS.assign(season="fall"), AREAS, ages=fish, year=["year", "season"], swept_area=1)
    assert index.at_age.index.names == ["year", "season", "age"]
    assert_allclose(index.totals.cov("at_age"), 400**2 * quietly(CATCHES, HAULS, AREAS, ages=AGES).cov("at_age"))
    assert cm.plots.at_age(index).axes[0].get_xlabel() == "year and season"


@pytest.mark.parametrize(
    ("ages", "options", "message"),
    [
        (AGES.assign(age=[1, 2, -9, 3]), {}, "negative age"),
        (AGES.assign(age=[1, 2, 2.5, 3]), {}, "fractional age"),
        (AGES.assign(age=["1", "2", "2", "3+"]), {}, "text value"),
        (AGES.assign(count=1.5), {}, "never raised"),
        (AGES.drop(columns="year"), {}, "no column 'year' in ages"),
        (AGES.assign(year=9), {}, "whose year is not in hauls"),
        (AGES.assign(species=list("aabb")), {}, "several species"),
        (pd.concat([AGES, AGES]), {}, "is duplicated"),
        (AGES, {"plus_group": 2.5}, "plus_group"),
        (AGES, {"length": None}, "needs catches by length"),
        (None, {"plus_group": 3}, "needs ages="),
    ],
)
def test_bad_ages_are_refused(ages, options, message):
    with pytest.raises(cm.InputError, match=message):
        quietly(CATCHES, HAULS, AREAS, ages=ages, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ages: ages.assign(length=10 * ages["length"]), "as if their units differed"),
        (lambda ages: ages.assign(length=ages["length"] // 5 * 5), "'ages' has lengths in steps of 5"),
        (lambda ages: ages.assign(age=ages["age"].mask(ages.index < 3)), "3 fish in 3 rows of ages, which have no age"),
        (lambda ages: ages.assign(age=ages["age"].mask(ages.index < 3, 99)), "In ages, 'age' has 3 values far"),
        (lambda ages: ages[ages["length"] > 25], "had a length at which none was aged"),
        (lambda ages: ages.value_counts(["year", "length", "age"]).reset_index(name="number"), "rename it 'count'"),
        (lambda ages: ages.assign(weight=ages["weight"].where(ages["year"] == 2019)), "Too few aged fish were weighed"),
    ],
)
def test_doubtful_ages_are_reported(change, message):
    catches, hauls, ages = simulated(0)
    assert any(message in note for note in quietly(catches, hauls, aged_survey.AREAS, ages=change(ages)).notes)


def test_the_figure_has_a_circle_for_each_year_and_age_whose_area_is_the_estimate():
    catches, hauls, ages = simulated(0)
    index = quietly(catches, hauls, aged_survey.AREAS, ages=ages, plus_group=6, **sloping())
    circles, rings = cm.plots.at_age(index).axes[0].collections
    assert_allclose(circles.get_offsets(), index.at_age.index.tolist())
    scale = circles.get_sizes()[0] / index.at_age["estimate"].iloc[0]
    assert_allclose(circles.get_sizes(), scale * index.at_age["estimate"])
    assert_allclose(rings.get_sizes(), scale * index.at_age["uncalibrated"])
