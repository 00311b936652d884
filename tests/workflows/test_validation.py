import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

OPTIONS = {"groups": "station", "sampled": ("sampled_a", "sampled_b"), "effort": ("effort_a", "effort_b")}


@pytest.fixture(scope="module")
def hauls():
    return cm.simulate.hauls(24, rho=lambda length: 6 - length / 12, effort=(0.5, 1), rng=2)


@pytest.mark.parametrize(
    ("model", "terms"), [(cm.betabinomial, "length"), (cm.ratio, "length"), (cm.binomial, "length + (1 | station)")]
)
def test_the_error_is_that_of_fitting_one_half_and_converting_the_other(hauls, model, terms):
    formula, misses = f"a | b ~ {terms}", []
    table = cm.cross_validate({"own": model(formula, hauls, **OPTIONS)}, repeats=1, rng=5, progress=False)
    half = (np.random.default_rng(5).permutation(24) % 2)[hauls["station"] - 1]
    a, b = (hauls.eval(f"{v} / sampled_{v} / effort_{v}") for v in "ab")
    for out in (half == 0, half == 1):
        own = model(formula, hauls[~out], **OPTIONS).fit().predict(hauls.loc[out, ["length"]])
        misses.append([np.log((a[out] / rho).sum() / b[out].sum()) for rho in (own, 1, a[~out].sum() / b[~out].sum())])
    found = table.loc[["own", "no correction", "ratio of totals"], "error"]
    np.testing.assert_allclose(found, np.abs(misses).mean(axis=0), atol=1e-5)


def test_the_thirds_favour_a_curve_where_rho_changes_with_length():
    tows = cm.simulate.hauls(60, rho=lambda length: np.exp(np.sin(length / 6)), noise=0.2, rng=1)
    models = {terms: cm.betabinomial(f"a | b ~ {terms}", tows, **OPTIONS) for terms in ("1", "s(length)")}
    thirds = cm.cross_validate(models, repeats=2, rng=1, progress=False)["thirds"]
    assert thirds["s(length)"] < thirds["1"] / 2


def test_the_table_is_the_same_for_any_number_of_workers_and_for_a_fitted_model(hauls):
    model = cm.binomial("a | b ~ length", hauls, **OPTIONS)
    one, two = (
        cm.cross_validate({"line": own}, repeats=2, rng=1, n_jobs=jobs, progress=False)
        for own, jobs in ((model, 1), (model.fit(), 2))
    )
    pd.testing.assert_frame_equal(one, two)


def test_what_cannot_be_compared_is_refused(hauls):
    model = cm.binomial("a | b ~ 1", hauls, **OPTIONS)
    with pytest.raises(cm.InputError, match="dict of models"):
        cm.cross_validate([model])
    with pytest.raises(cm.InputError, match="differ from the first"):
        cm.cross_validate({"once": model, "twice": cm.binomial("a | b ~ 1", hauls.eval("a = 2 * a"), **OPTIONS)})
    with pytest.raises(cm.InputError, match="too few for 13 folds"):
        cm.cross_validate({"own": model}, folds=13)
