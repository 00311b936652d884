"""statsmodels' keywords work as they do there, or are refused with the remedy."""

import numpy as np
import pytest

import calibmodels as cm


@pytest.fixture(scope="module")
def fit():
    return cm.Binomial([[6, 2], [9, 4], [5, 4], [7, 7]]).fit()


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda fit: fit.bootstrap(nrep=5, method="nm", disp=0), "Newton"),
        (lambda fit: fit.bootstrap(5, disp=1), "progress="),
        (lambda fit: fit.bootstrap(5, store=1), "params"),
        (lambda fit: fit.get_prediction(average=True), "cm.ratio"),
        (lambda fit: fit.get_prediction(agg_weights=np.ones(4)), "cm.ratio"),
        (lambda fit: fit.get_prediction(row_labels=["one"]), "4 labels"),
        (lambda fit: fit.predict(offset=np.ones(4)), "equal effort"),
        (lambda fit: fit.model.predict(fit.params, linear=True), "log_rho"),
        (lambda fit: fit.model.score_obs(fit.params, centered=True), "no option centered="),
        (lambda fit: fit.model.fit(callback=print), "no option callback="),
        (lambda fit: fit.cov_params([[1]], column=0), "not both"),
        (lambda fit: fit.cov_params(other=[[1]]), "only with r_matrix"),
        (lambda fit: fit.summary().tables[1].as_csv(colsep=";"), "no option colsep="),
    ],
)
def test_a_keyword_with_no_meaning_here_is_refused(fit, call, remedy):
    with pytest.raises(cm.InputError, match=remedy):
        call(fit)


def test_row_labels_and_statsmodels_defaults_are_taken(fit):
    frame = fit.get_prediction(row_labels=list("wxyz"), average=False, agg_weights=None).summary_frame()
    assert frame["predicted"].to_dict() == pytest.approx(dict.fromkeys("wxyz", 27 / 17))


def test_scalar_false_gives_matrices_for_the_terms(fit):
    assert fit.wald_test_terms(scalar=False).table["statistic"].iloc[0].shape == (1, 1)


@pytest.mark.parametrize("terms", ["1", "length"])
def test_disp_prints_how_a_ratio_ended(terms, capsys):
    model = cm.ratio(f"bigelow | albatross ~ {terms}", cm.datasets.simulated_cod(), groups="station")
    model.fit(disp=False)
    assert not capsys.readouterr().out
    model.fit(disp=True)
    assert "terminated successfully" in capsys.readouterr().out


def test_disp_prints_how_the_fit_ended(fit, capsys):
    fit.model.fit(disp=0)
    assert not capsys.readouterr().out
    fit.model.fit(disp=1)
    assert "terminated successfully" in capsys.readouterr().out
