"""Every public member, inherited ones included, gives the right value or says what to use instead."""

import csv
import inspect
import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

import calibmodels as cm
from calibmodels.common.errors import UnavailableError

from support import MODEL_ERRORS, mixed_tows, quiet, simulated_tows

MIXED = " + (1 | station)"
FITS = {
    "binomial": (cm.binomial, "", {}, {}),
    "quasi": (cm.quasibinomial, "", {}, {}),
    "betabinomial": (cm.betabinomial, "", {}, {"use_t": True}),
    "poisson": (cm.poisson, "", {}, {}),
    "negbinomial": (cm.negbinomial, "", {}, {}),
    "negmultinomial": (cm.negmultinomial, "", {}, {}),
    "gamma": (cm.gamma_weight, "", {"counts": ("a", "b")}, {}),
    "ratio": (cm.ratio, "", {}, {}),
    "mixed": (cm.binomial, MIXED, {}, {}),
    "quadrature": (cm.binomial, MIXED, {}, {"integration": "quadrature", "n_quad": 5}),
    "pql": (cm.binomial, MIXED, {}, {"integration": "pql"}),
}


def outcomes(owner, arguments, **formula_options):
    """Each public member's value, or its refusal. A method gets its required arguments by their names."""
    found = {}
    for name in (name for name in dir(owner) if not name.startswith("_")):
        try:
            value = getattr(owner, name)
            if inspect.ismethod(value):
                parameters = inspect.signature(value).parameters.values()
                required = [p.name for p in parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
                given = arguments[name] if name in arguments else [arguments[key] for key in required]
                value = value(*given, **formula_options if name == "from_formula" else {})
            found[name] = value
        except UnavailableError as error:
            found[name] = error
    return found


@MODEL_ERRORS
@pytest.mark.parametrize("kind", FITS)
def test_every_public_member_works_or_refuses_and_none_changes_the_fit(kind, tmp_path):
    build, terms, options, how = FITS[kind]
    tows, rng = simulated_tows(stations=18, sd=0.5, step=10), np.random.default_rng(0)
    tows = tows.assign(a_kg=rng.gamma(5 * tows["a"]), b_kg=rng.gamma(5 * tows["b"]))
    left = "a_kg | b_kg ~ " if kind == "gamma" else "a | b ~ "
    fit, smaller = (build(left + rhs + terms, tows, groups="station", **options).fit(**how) for rhs in ("season", "1"))
    before, path = str(fit.summary()), tmp_path / "fit.pickle"
    fit.save(path)
    arguments = {"params": fit.params, "r_matrix": "season[T.spring] = 0", "restricted": smaller, "fname": path}
    arguments |= {"bootstrap": [4], "fun": np.exp, "res": fit, "etext": ["A note."]}
    arguments |= {"add_table_2cols": [fit, "More", [("Ships:", ["2"])], [("Nets:", ["1"])]]}
    arguments["with_formulas"] = [{"rho": left + "1"}, {}]
    arguments |= {"term": "season", "term_name": "season"}
    arguments["from_formula"] = [left + "1", tows]
    model = outcomes(fit.model, arguments, groups="station", **options)
    with quiet():  # most of these models ignore the stations
        result = outcomes(fit, arguments)
    for owner in (fit.summary(), result["get_prediction"], result["bootstrap"].get_prediction(), result["bootstrap"]):
        assert not [value for value in outcomes(owner, arguments).values() if isinstance(value, UnavailableError)]
    assert str(fit.summary()) == str(fit.model.fit(**how).summary()) == before
    assert list(result["summary2"].tables[1]["Coef."]) == list(fit.params)
    assert "season[T.spring]" in str(summary_col([fit, smaller], stars=True))
    if not isinstance(result["llf"], UnavailableError):
        assert model["loglike"] == pytest.approx(fit.llf, abs=1e-7) == -model["nloglike"]
        assert fit.aic == pytest.approx(-2 * fit.llf + 2 * fit.df_modelwc)
        np.testing.assert_allclose(model["information"], -result["hessv"])
        if fit.cov_type == "nonrobust":
            np.testing.assert_allclose(np.diag(np.linalg.inv(model["information"])), fit.bse**2, rtol=5e-3)


def test_errors_from_the_rows_scores_are_those_of_glm(tows):
    fit = cm.binomial("a | b ~ length", tows).fit()
    glm = sm.GLM(fit.model.endog, fit.model.exog, sm.families.Binomial()).fit(cov_type="HC0", tol=1e-13)
    scores = glm.model.score_obs(glm.params)
    np.testing.assert_allclose(fit.covjac, np.linalg.inv(scores.T @ scores), rtol=1e-6)
    quasi = cm.quasibinomial("a | b ~ length", tows).fit()
    np.testing.assert_allclose([fit.bsejhj, quasi.bsejhj], [glm.bse] * 2, rtol=1e-6)
    assert not hasattr(quasi, "bsejac")
    # Where φ is infinite the beta-binomial is the binomial, and φ has no error of any kind.
    even = tows.assign(b=tows["a"] + tows["length"] % 3)
    limit, binomial = (model("a | b ~ length", even).fit() for model in (cm.betabinomial, cm.binomial))
    np.testing.assert_allclose(limit.bsejhj, [*binomial.bsejhj, np.nan], rtol=1e-5)
    np.testing.assert_allclose(limit.bsejac, [*binomial.bsejac, np.nan], rtol=1e-5)


@pytest.mark.parametrize("model", [cm.binomial, cm.ratio])
def test_parameters_are_chosen_by_name_position_slice_or_mask(tows, model):
    fit = model("a | b ~ season", tows, groups="station").fit()
    for cols in ([1, 2], (-2, -1), np.array([False, True, True]), slice(1, None), fit.params.index[1:]):
        pd.testing.assert_frame_equal(fit.conf_int(cols=cols), fit.conf_int().iloc[1:])
        pd.testing.assert_frame_equal(fit.cov_params(column=cols), fit.cov_params().iloc[1:, 1:])
    assert fit.cov_params(column="Intercept") == pytest.approx(fit.bse["Intercept"] ** 2)
    for cols in ([3], "seasons", [True, False], [0.5]):
        with pytest.raises(cm.InputError, match="parameter"):
            fit.conf_int(cols=cols)


@pytest.mark.parametrize("use_t", [False, True])
def test_a_repeated_constraint_counts_once(tows, use_t):
    fit = cm.binomial("a | b ~ season", tows).fit(use_t=use_t)
    table = fit.wald_test_terms(extra_constraints=[("twice", np.eye(3)[[1, 2, 1]])]).table
    np.testing.assert_allclose(table.loc["twice"], table.loc["season"])


@pytest.mark.parametrize("terms", ["x + (1 + x | station)", "seg(length, 12)", "logistic(length)"])
def test_no_table_tests_a_variance_or_a_shape_against_zero(terms):
    tows = mixed_tows() if "|" in terms else simulated_tows(4, 60, lambda x: 1.4 / (1 + np.exp((x - 30) / 4)), 30, 30)
    fit = cm.binomial("a | b ~ " + terms, tows).fit()
    starred = summary_col([fit], stars=True).tables[0].iloc[:, 0]
    assert not any("*" in starred[name] for name in fit.params.index[2:])
    assert "|" in terms or starred[fit.params.index[1]].endswith("***")
    assert list(fit.summary2().tables[1]["P>|z|"].notna()) == [True, True] + [False] * (len(fit.params) - 2)


def test_what_is_added_to_a_summary_shows_in_every_format(tows):
    tows.attrs["simulated"] = True
    tows["season"] = tows["season"].replace("spring", "x<b>, 1%")
    fit = cm.binomial("a | b ~ season", tows, groups="station").fit()
    summary = fit.summary()
    summary.add_extra_txt(["Checked twice"])
    summary.add_table_params(fit, xname=["first", "second", "third"])
    summary.tables.append(SimpleTable([["appended"]]))
    summary.tables[1].extend_right(SimpleTable([["unit"], ["logit"], ["logit"], ["logit"]]))
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(word in text for word in ("Checked twice", "third", "appended", "logit", "simulated"))
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(summary.as_csv())) if row}
    assert float(rows["season[T.x<b>, 1%]"][0]) == pytest.approx(fit.params["season[T.x<b>, 1%]"], abs=1e-3)
    assert "season[T.x&lt;b&gt;, 1%]" in fit.summary2().as_html()
    assert r"1\%" in fit.summary2().as_latex()


def test_predictions_have_the_names_of_glm(tows):
    fit = cm.binomial("a | b ~ length", tows, groups="station").fit()
    glm = sm.GLM(fit.model.endog, fit.model.exog, sm.families.Binomial()).fit(tol=1e-13).get_prediction()
    found = fit.get_prediction(which="proportion")
    np.testing.assert_allclose([found.predicted_mean, found.se_mean], [glm.predicted_mean, glm.se_mean], rtol=1e-6)
    resampled = fit.bootstrap(5, rng=0).get_prediction(which="proportion")
    np.testing.assert_allclose(resampled.predicted_mean, glm.predicted_mean, rtol=1e-6)
    np.testing.assert_array_equal(resampled.se_mean, resampled.se)


def test_each_fit_keeps_its_own_likelihood_and_leaves_the_model_as_it_was():
    model = cm.binomial("a | b ~ x + (1 | station)", mixed_tows())
    laplace = model.fit()
    few, many = (model.fit(integration="quadrature", n_quad=n) for n in (2, None))
    assert abs(many.llf - laplace.llf) > 1e-3
    assert laplace.model is model
    for fit in (laplace, few, many, many.model.fit()):
        for own in (fit.model, pickle.loads(pickle.dumps(fit)).model, pickle.loads(pickle.dumps(fit.model))):
            assert own.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-7)
            assert np.abs(own.score(fit.params)).max() < 1e-3
    assert many.model.fit().llf == laplace.llf
