"""Results behave as statsmodels' do, and where it has the same model they give its numbers."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.iolib.summary2 import summary_col

import calibmodels as cm

from differences import derivative
from support import MODEL_ERRORS, simulated_tows


@MODEL_ERRORS
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize("use_t", [False, True])
def test_binomial_equals_glm(tows, cov_type, use_t):
    tows = tows.assign(minutes=20 + tows["station"], fraction=1 / (1 + tows["length"] % 3))
    options = {"effort": ("minutes", 30), "sampled": (1, "fraction"), "groups": "station"}
    fit = cm.binomial("a | b ~ length * season + offset(depth / 500)", tows, **options).fit(
        cov_type=cov_type, use_t=use_t
    )
    offset = np.log(tows["minutes"] / 30 / tows["fraction"]) + tows["depth"] / 500
    keywords = {"groups": tows["station"]} if cov_type == "cluster" else None
    glm = smf.glm("a + b ~ length * season", tows, family=sm.families.Binomial(), offset=offset)
    glm = glm.fit(cov_type=cov_type, cov_kwds=keywords, use_t=use_t, tol=1e-13)
    order = glm.params.index
    for name in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(fit, name)[order], getattr(glm, name), rtol=1e-6)
    for name in ("llf", "llnull", "aic", "nobs", "df_model", "df_resid", "fittedvalues", "resid_pearson"):
        np.testing.assert_allclose(getattr(fit, name), getattr(glm, name), rtol=1e-7, atol=1e-9)
    assert fit.bic == pytest.approx(glm.bic_llf)
    assert fit.pearson_test() == pytest.approx((glm.pearson_chi2, stats.chi2.sf(glm.pearson_chi2, 514), 514))
    np.testing.assert_allclose(fit.conf_int(0.1).loc[order], glm.conf_int(0.1), rtol=1e-6)
    np.testing.assert_allclose(fit.cov_params().loc[order, order], glm.cov_params(), rtol=1e-6, atol=1e-14)
    hypothesis = "season[T.spring] = 0.1, length + length:season[T.summer] = 0"
    np.testing.assert_allclose(
        fit.t_test(hypothesis).summary_frame(), glm.t_test(hypothesis).summary_frame(), rtol=1e-6
    )
    assert fit.wald_test(hypothesis).pvalue == pytest.approx(glm.wald_test(hypothesis, scalar=True).pvalue, rel=1e-6)
    expected = glm.wald_test_terms(scalar=True).table
    np.testing.assert_allclose(fit.wald_test_terms().table.loc[expected.index], expected.astype(float), rtol=1e-6)
    if not use_t:
        share = glm.get_prediction(tows[:5], offset=np.zeros(5)).summary_frame()
        np.testing.assert_allclose(fit.get_prediction(tows[:5], "proportion").summary_frame(), share, rtol=1e-6)


@pytest.mark.parametrize("terms", ["length + season", "seg(length, 15)", "logistic(length)", "dlogistic(length)"])
@pytest.mark.parametrize("form", ["ordinary", "gamma"])
def test_score_and_hessian_are_the_derivatives_of_loglike(tows, terms, form):
    model = cm.betabinomial("a | b ~ " + terms, tows, dispersion="~ I(depth / 100)", dispersion_form=form)
    assert isinstance(model, GenericLikelihoodModel)
    params = np.array([33.3 if "x2" in name or "mid" in name else 0.1 for name in model.exog_names])
    assert model.loglikeobs(params).sum() == pytest.approx(model.loglike(params))
    np.testing.assert_allclose(model.score_obs(params), derivative(model.loglikeobs, params, 2e-4), atol=1e-5)
    np.testing.assert_allclose(model.score(params), model.score_obs(params).sum(0))
    np.testing.assert_allclose(model.hessian(params), derivative(model.score, params, 2e-4), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    "build", [patsy.dmatrix, formulaic.model_matrix, lambda *a: patsy.dmatrix(*a, return_type="dataframe")]
)
def test_array_constructors_keep_column_names(tows, build):
    exog, dispersion = build("season + length", tows), build("depth", tows)
    fit = cm.BetaBinomial(tows[["a", "b"]], exog, exog_dispersion=dispersion, groups=tows["station"]).fit(
        cov_type="cluster"
    )
    expected = cm.betabinomial("a | b ~ season + length", tows, dispersion="~ depth", groups="station").fit(
        cov_type="cluster"
    )
    pd.testing.assert_series_equal(fit.bse, expected.bse)
    np.testing.assert_allclose(fit.predict(exog), expected.predict())
    np.testing.assert_allclose(fit.predict(dispersion, which="phi"), expected.predict(which="phi"))


def test_plain_arrays_get_statsmodels_names(tows):
    fit = cm.Binomial(tows[["a", "b"]].to_numpy(), sm.add_constant(tows["length"].to_numpy())).fit()
    assert list(fit.params.index) == ["const", "x1"]
    assert fit.predict([1, 20]).item() == pytest.approx(np.exp(fit.params @ [1, 20]))
    with pytest.raises(cm.InputError, match="two columns"):
        cm.Binomial(tows["a"])


def test_summaries_render_and_fitting_prints_nothing(tows, capsys):
    tows["season"] = tows["season"].replace("spring", "<b>R&D_1%")
    fits = [model("a | b ~ length + season", tows).fit() for model in (cm.binomial, cm.quasibinomial, cm.betabinomial)]
    assert capsys.readouterr() == ("", "")
    assert "phi_Intercept" in str(summary_col(fits))
    summary = cm.binomial("a | b ~ 0 + season", tows).fit().summary()
    assert "season[<b>R&D_1%]" in summary.as_text()
    assert summary.as_text().isascii()
    assert "season[&lt;b&gt;R&amp;D_1%]" in summary.as_html()
    assert r"season{[}\textless{}b\textgreater{}R\&D\_1\%{]}" in summary.as_latex()
    assert f"& $-${-cm.binomial('a | b ~ 0 + season', tows).fit().llf:.3f} " in summary.as_latex()


@pytest.mark.parametrize("seed", range(3))
def test_swapping_the_vessels_inverts_rho(seed):
    tows = simulated_tows(seed)
    one = cm.betabinomial("a | b ~ length * season", tows, dispersion="~ length", effort=("depth", 90)).fit()
    other = cm.betabinomial("b | a ~ length * season", tows, dispersion="~ length", effort=(90, "depth")).fit()
    assert other.llf == pytest.approx(one.llf, abs=1e-9)
    np.testing.assert_allclose(other.predict(), 1 / one.predict(), rtol=1e-9)


@pytest.mark.parametrize("terms", ["length + I(length**2) + I(length**3)", "seg(length, {})", "logistic(length)"])
def test_row_order_index_and_units_change_nothing(terms):
    tows = simulated_tows(4, 60, lambda x: np.log(1 + 3 / (1 + np.exp((x - 30) / 4))), 30, 30)
    other = tows.sample(frac=1, random_state=0).eval("length = 10 * length").set_axis(np.arange(len(tows)) % 7)
    fit = cm.betabinomial("a | b ~ " + terms.format(15), tows, groups="station").fit(cov_type="cluster")
    same = cm.betabinomial("a | b ~ " + terms.format(150), other, groups="station").fit(cov_type="cluster")
    assert same.llf == pytest.approx(fit.llf, abs=1e-8)
    assert same.fittedvalues.index.equals(other.index)
    expected = fit.get_prediction({"length": [12, 31, 50]}).summary_frame()
    np.testing.assert_allclose(same.get_prediction({"length": [120, 310, 500]}).summary_frame(), expected, rtol=1e-6)


def test_gamma_form_predicts_the_whole_phi(tows):
    fit = cm.betabinomial("a | b ~ length", tows, dispersion_form="gamma").fit()
    np.testing.assert_allclose(fit.predict(which="phi"), np.exp(fit.params["phi_Intercept"]) * (1 + fit.predict()))


def test_a_new_formula_or_row_count_compiles_nothing(caplog):
    import jax

    cm.betabinomial("a | b ~ 1", simulated_tows(0, 150)).fit()
    with jax.log_compiles():
        cm.betabinomial("a | b ~ seg(length, 12) + season", simulated_tows(1, 200), dispersion="~ length").fit()
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records
