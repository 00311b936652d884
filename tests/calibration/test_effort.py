"""A factor knows what it is per unit of."""

import pickle

import pandas as pd
import pytest

import calibmodels as cm


def factor(effort, vessels=("new", "old"), rho=1.0):
    return cm.Calibration.from_frame({"rho": [rho], "se": 0.1}, vessels, effort=effort)


@pytest.mark.parametrize(
    ("effort", "printed"), [("distance", "per unit of 'distance'"), (None, "per tow"), ("unknown", "effort is unknown")]
)
def test_the_effort_is_printed_saved_and_kept(effort, printed, tmp_path):
    original = factor(effort)
    original.save(tmp_path / "factor.json")
    copies = [
        cm.Calibration.load(tmp_path / "factor.json"),
        pickle.loads(pickle.dumps(original)),
        cm.Calibration.from_frame(original.to_frame()),
        original.inverse(),
        original.rename(vessels=("x", "y")),
        original * factor(effort, ("old", "older")),
        factor("unknown", ("newer", "new")) * original,
    ]
    assert [copy.effort for copy in copies] == [effort] * len(copies)
    assert printed in repr(original)


@pytest.mark.parametrize("other", [None, "minutes"])
def test_a_chain_of_two_bases_is_on_neither(other):
    with pytest.warns(cm.DataWarning, match="on neither basis"):
        assert (factor("distance") * factor(other, ("old", "older"))).effort == "unknown"
    assert factor("distance") != factor(other)


def test_the_effort_can_be_renamed_and_must_be_a_name():
    assert factor("distance").rename(columns={"distance": "nm"}).effort == "nm"
    with pytest.raises(cm.InputError, match="effort=True"):
        factor(True)


def test_published_factors_are_per_tow():
    assert cm.published.miller2010("cod").effort is cm.published.brooks2010("cod").effort is None


def test_convert_warns_of_a_column_on_another_basis():
    rows = pd.DataFrame({"n": [10, 7], "distance": [1.5, 2.0]})
    rates = rows.assign(x=rows["n"] / rows["distance"], n_per_km=[4, 6])
    with pytest.warns(cm.DataWarning, match="'n' seems to be per tow"):
        factor("distance").convert(rows, "n", to="old")
    with pytest.warns(cm.DataWarning, match="'n_per_km' is per unit of effort"):
        factor(None).convert(rates, "n_per_km", to="old")
    assert factor("distance", rho=2.0).convert(rates, ["x", "n_per_km"], to="old")["n_per_km_old"].tolist() == [2, 3]
    assert factor(None, rho=2.0).convert(rows, "n", to="old")["n_old"].tolist() == [5, 3.5]
