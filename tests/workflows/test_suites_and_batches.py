import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibmodels as cm

from support import quiet

COD = "bigelow | albatross"


def test_the_nine_station_models_have_table_3s_sizes_and_nesting(cod):
    fits = cm.fit_all(cm.suites.stations(COD, cod, groups="station"))
    assert {name: len(fit.params) for name, fit in fits.items()} == {
        f"M{i},{j}": i + j for i in (1, 2, 3) for j in (1, 2, 3)
    }
    totals = cod.groupby(["station", "season"], as_index=False).sum()
    apart = sum(cm.betabinomial(COD + " ~ 1", rows).fit().llf for _, rows in totals.groupby("season"))
    assert fits["M3,3"].llf == pytest.approx(apart)
    tests = fits.lr_tests().set_index(["restricted", "full"])
    assert (len(tests), tests["adjacent"].sum()) == (27, 12)
    statistic = 2 * (fits["M3,1"].llf - fits["M1,1"].llf)
    assert tests.loc[("M1,1", "M3,1"), "pvalue"] == pytest.approx(stats.chi2.sf(statistic, 2))


def test_station_totals_keep_the_raised_catch(tows):
    tows["fraction"] = 1 / (1 + tows["length"] % 3)
    found = cm.describe_pairs("a | b", tows, groups="station", sampled=("fraction", 1), effort=(2, "depth"))
    assert found["mean_a"].item() == pytest.approx((tows["a"] / tows["fraction"] / 2).sum() / 40)


def test_a_suites_models_share_their_rows(cod):
    tows = cod.rename(columns={"length": "length (cm)"}).astype({"length (cm)": float})
    tows.loc[tows.index[tows["bigelow"] > 0][:7], "length (cm)"] = np.nan
    with quiet():
        fits = cm.fit_all(cm.suites.curves(COD, tows, length="length (cm)", x1=20, x2=40))
    assert {fit.nobs for fit in fits.values()} == {1495}
    assert fits.aictab().index[-1] == "constant"


def test_smoothers_rank_by_conditional_aicc(cod):
    fits = cm.fit_all(cm.suites.smoothers(COD, cod, degrees=[1, 3], dispersion_degrees=[0, 2], by="season"))
    table = fits.aictab(criterion="caicc")
    assert table["caicc"].is_monotonic_increasing
    assert table.loc["OP(3,2)", ["edf", "caicc"]].tolist() == pytest.approx([7, fits["OP(3,2)"].aicc])
    assert len(fits["SP(season)"].params) == 18


def test_a_model_that_cannot_be_built_stays_in_the_table(tows):
    models = cm.suites.hierarchical("a | b", tows[tows["length"].isin(tows["length"].unique()[:2])], groups="station")
    with pytest.warns(cm.FitWarning, match="9 of 13 fits failed"):
        fits = cm.fit_all(models)
    assert list(fits) == ["BI0", "BI1", "BB0", "BB1"]
    assert "needs 3 distinct values" in fits.aictab().loc["BB7", "note"]
    with pytest.raises(cm.InputError, match="Did you mean 'length'"):
        cm.suites.hierarchical("a | b", tows, groups="station", length="lenght")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failing_species_stops_nothing(tows, n_jobs):
    catches = pd.concat(
        [tows.assign(species="fine"), tows.assign(species="absent", a=0, b=0), tows.assign(species="one-sided", b=0)]
    )
    environment = {"squash": lambda x: x / 10}
    with pytest.warns(cm.FitWarning, match="2 of 3 fits failed"):
        fits = cm.fit_by(
            catches,
            "species",
            lambda rows: cm.betabinomial("a | b ~ squash(length)", rows, groups="station", eval_env=environment),
            n_jobs=n_jobs,
            cov_type="cluster",
        )
    assert "No usable rows" in fits.failures["absent"]
    assert "Separation" in fits.aictab().loc["one-sided", "note"]
    expected = cm.betabinomial("a | b ~ I(length / 10)", tows, groups="station").fit(cov_type="cluster")
    np.testing.assert_allclose(fits["fine"].bse, expected.bse)


def test_suites_by_species_are_ranked_within_each(cod):
    catches = pd.concat([cod.assign(species="cod"), cod.assign(species="none", bigelow=0, albatross=0)])
    with quiet():
        fits = cm.fit_by(catches, "species", lambda rows: cm.suites.stations(COD, rows, groups="station"))
    table = fits.aictab()
    assert table.groupby("species")["weight"].sum().to_dict() == pytest.approx({"cod": 1, "none": 0})
    assert len(table) == 18
    assert fits["cod"]["M1,1"] is fits["cod", "M1,1"]
    assert set(fits.lr_tests()["species"]) == {"cod"}


def test_brooks_table_3_compares_the_appendixs_likelihood_from_x1_up(cod):
    models = cm.suites.curves(COD, cod, x1=20, x2=40, drop_below_x1=True, subset="season != 'fall'")
    rows = cod.query("length >= 20 and season != 'fall' and bigelow + albatross > 0")
    assert {len(model.design.table) for model in models.values()} == {len(rows)}
    assert [model.nparams for model in models.values()][:4] == [2, 3, 4, 5]
    fit = models["seg fixed"].fit()
    low, ratio, phi = np.exp(fit.params)
    rho = np.interp(rows["length"], [20, 40], [low * ratio, low])
    total = rows["bigelow"] + rows["albatross"]
    llf = stats.betabinom.logpmf(rows["bigelow"], total, phi * rho / (1 + rho), phi / (1 + rho)).sum()
    assert fit.aic == pytest.approx(6 - 2 * llf)


def test_the_complete_smoothers_have_the_sizes_of_the_skate_reports_table_3(cod):
    tows, options = cod.assign(sf=1 / (1 + cod["station"] % 3)), {"degrees": [8, 10], "dispersion": "~ log(sf)"}
    usual, complete = (cm.suites.smoothers(COD, tows, complete=flag, **options) for flag in (False, True))
    assert list(usual) == [*(f"OP({i},{j})" for i in (8, 10) for j in range(3)), "SP, constant phi", "SP"]
    assert len(complete) == 2 * 2 * 7 + 2
    printed = {"OP(8,0)": 11, "OP(8,1)": 12, "OP(8,6)": 17, "OP(10,0)": 13}  # ranks 4, 6, 11 and 12
    assert {name: complete[name].nparams for name in printed} == printed


def test_the_gamma_form_is_the_split_of_two_gamma_catches_with_one_scale(tows):
    models = cm.suites.smoothers("a | b", tows, degrees=[1], dispersion_degrees=[0], complete=True)
    fit = models["OP(1,0), gamma"].fit()
    rho, shape = fit.predict(), np.exp(fit.params["phi_Intercept"])
    assert fit.llf == pytest.approx(stats.betabinom.logpmf(tows["a"], tows["a"] + tows["b"], rho * shape, shape).sum())
    with pytest.raises(cm.InputError, match="both forms"):
        cm.suites.smoothers("a | b", tows, complete=True, dispersion_form="gamma")


@pytest.mark.parametrize("model", [cm.binomial, cm.quasibinomial, cm.ratio])
def test_a_fit_in_another_process_is_the_fit_itself(tows, model):
    built = model("a | b ~ length", tows, groups="station")
    fit = cm.fit_all({"line": built}, n_jobs=2, progress=False)["line"]
    assert fit.model is built
    np.testing.assert_allclose(fit.bse, built.fit().bse, rtol=1e-10)


def test_a_subclass_that_overrides_fit_is_fitted_by_it_in_parallel_too(tows):
    class ByPair(cm.Binomial):
        def fit(self, **options):
            return super().fit(cov_type="cluster", **options)

    model = ByPair.from_formula("a | b ~ length", tows, groups="station")
    assert cm.fit_all({"line": model}, n_jobs=2, progress=False)["line"].cov_type == "cluster"


def test_no_option_is_hidden(tows):
    for option in ("_row", "_require"):
        with pytest.raises(cm.InputError, match=f"no option {option}="):
            cm.binomial("a | b ~ 1", tows, **{option: "length"})
    with pytest.raises(cm.InputError, match="no option _solution="):
        cm.binomial("a | b ~ 1", tows).fit(_solution=None)
