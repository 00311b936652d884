"""Studies in ``cm.cross_validate``, against the same splits done by hand with public calls."""

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

from many_species import simulated_trial

ONCE = {"repeats": 1, "rng": 5, "progress": False, "n_jobs": 1}


@pytest.fixture(scope="module")
def tables():
    return simulated_trial(np.random.default_rng(3), pairs=50, species=5)


def calibrated(tows, totals, method):
    return cm.calibrate("a | b", tows, totals=totals, by="species", method=method, progress=False, n_jobs=1)


def mean_error(errors):
    """Of (species, error) in each fold: the mean over the species of each one's mean."""
    return pd.DataFrame(errors).groupby(0)[1].mean().mean()


@pytest.mark.parametrize(("method", "measure"), [("pooled", "number"), ("separate", "number"), ("pooled", "biomass")])
def test_the_error_is_that_of_calibrating_half_the_pairs_and_converting_the_rest(tables, method, measure):
    judged, (a, b) = (tables[0], ("a", "b")) if measure == "number" else (tables[1], ("kg_a", "kg_b"))
    stations = np.unique(judged["station"])
    fold = np.random.default_rng(ONCE["rng"]).permutation(len(stations)) % 2
    of_study, of_totals = [], []
    for held_out in (stations[fold == 0], stations[fold == 1]):
        study = calibrated(*(table[~table["station"].isin(held_out)] for table in tables), method)
        calibration = study.calibration(measure)
        for species, rows in judged.groupby("species"):
            fitted, rest = rows[~rows["station"].isin(held_out)], rows[rows["station"].isin(held_out)]
            if not (rest[a].any() and rest[b].any()):
                continue
            has_factor = species in calibration.to_frame()["species"].to_numpy()
            rho = calibration.factor(rest)["rho"] if has_factor else 1
            of_study.append((species, abs(np.log((rest[a] / rho).sum() / rest[b].sum()))))
            ratio = fitted[a].sum() / fitted[b].sum() if fitted[a].any() and fitted[b].any() else 1
            of_totals.append((species, abs(np.log(rest[a].sum() / ratio / rest[b].sum()))))

    table = cm.cross_validate({"study": calibrated(*tables, method)}, measure=measure, **ONCE)
    assert table.loc["study", "error"] == pytest.approx(mean_error(of_study), rel=1e-6)
    assert table.loc["ratio of totals", "error"] == pytest.approx(mean_error(of_totals))


def test_a_part_of_a_study_beside_a_model_leaves_the_models_figures_alone(tables):
    species = tables[0]["species"].mode()[0]
    model = cm.binomial("a | b ~ length", tables[0].query(f"species == {species}"), groups="station")
    study = calibrated(*tables, "pooled")
    entries = {"part": study[species], "given": study.with_factor(species, 1, reason="Alike.")[species], "line": model}
    both, alone = cm.cross_validate(entries, **ONCE), cm.cross_validate({"line": model}, **ONCE)
    np.testing.assert_allclose(both.loc[alone.index, ["error", "se", "thirds"]], alone[["error", "se", "thirds"]])
    assert both.loc["given", "error"] == pytest.approx(both.loc["no correction", "error"])
    assert "1 overruled factor" in both.loc["given", "note"]

    with pytest.raises(cm.InputError, match=r"study\[species\]"):
        cm.cross_validate({"whole": study, "line": model})
    with pytest.raises(cm.InputError, match="differ"):
        cm.cross_validate({"whole": study, "fewer": study.without(tables[0]["station"][0], reason="Torn.")})
    with pytest.raises(cm.InputError, match="no study here"):
        cm.cross_validate({"line": model}, measure="biomass")


def test_workers_give_the_same_table(tables):
    entries = {"pooled": calibrated(*tables, "pooled")}
    one, two = cm.cross_validate(entries, **ONCE), cm.cross_validate(entries, **ONCE | {"n_jobs": 2})
    pd.testing.assert_frame_equal(pd.DataFrame(one), pd.DataFrame(two))
