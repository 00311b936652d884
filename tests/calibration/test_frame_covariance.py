"""The covariance comes back from a calibration's frame, or else a warning says that it has not."""

import io

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

KEYS = {"stock": [1, 1, 1, 2, 2], "size": [10, 20, 30, 10, 20]}
RHO = np.array([3, 2, 1.5, 0.7, 0.9])
LOADINGS = {
    "full": np.random.default_rng(0).normal(0, 0.05, (5, 5)),
    "a slope's error": np.array([[-0.11, 0], [0.013, 0], [0.17, 0], [0, 0.1], [0, 0.2]]) / 3,
    "shared by species": np.full((5, 1), 0.1 / 3),
    "independent": np.eye(5) / 30,
}


@pytest.fixture(params=LOADINGS)
def cov(request):
    return np.outer(RHO, RHO) * (LOADINGS[request.param] @ LOADINGS[request.param].T)


@pytest.fixture
def original(cov):
    options = {"species": "stock", "length": "size", "measure": "biomass", "effort": "hours", "open_ended": True}
    return cm.Calibration.from_frame(KEYS | {"rho": RHO}, ("new", "old"), cov=cov, **options)


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


@pytest.mark.parametrize("write", [lambda c: c.to_frame(), lambda c: through_csv(c.to_frame(complete=True))])
def test_the_covariance_and_the_meaning_come_back(original, cov, write):
    frame = write(original)
    again = cm.Calibration.from_frame(frame[::-1])
    np.testing.assert_allclose(again.cov(), cov, atol=1e-14)
    assert (again.vessels, again.measure, again.effort) == (("new", "old"), "biomass", "hours")
    assert again.factor({"stock": 1, "size": 40})["rho"].item() == pytest.approx(1.5)  # with no warning
    with pytest.warns(cm.DataWarning, match="no factor for 1 species in 'stock'"):
        kept = again.convert({"stock": [3], "size": [10], "kg": [4.5]}, "kg", to="old", without_factor="keep")
    assert kept["kg_old"].item() == 4.5

    np.testing.assert_allclose(cm.Calibration.from_frame(frame.iloc[1:4]).cov(), cov[1:4, 1:4], atol=1e-14)
    frame.loc[frame["stock"] == 2, "rho"] = 1.0
    np.testing.assert_allclose(cm.Calibration.from_frame(frame).cov().iloc[:3, :3], cov[:3, :3], atol=1e-14)


def test_a_short_frame_that_cannot_bring_it_back_says_so(original):
    frame = original.to_frame()
    assert list(frame) == ["stock", "size", "rho", "se"]
    with pytest.warns(cm.DataWarning, match="not their correlations"):
        cm.Calibration.from_frame(through_csv(frame), ("new", "old"), species="stock", length="size")
    with pytest.warns(cm.DataWarning, match="not their correlations"):
        cm.Calibration.from_frame(frame.assign(size=frame["size"] * 10))


@pytest.mark.parametrize(
    "make",
    [
        lambda: cm.published.miller2010("cod", season="fall"),
        lambda: cm.published.miller2010(),
        lambda: cm.published.brooks2010("cod").inverse(),
        lambda: cm.Calibration.from_frame({"rho": [2]}, ("a", "b")),
    ],
)
def test_any_complete_frame_reads_back_to_itself(make):
    frame = make().to_frame(complete=True)
    again = cm.Calibration.from_frame(through_csv(frame))
    pd.testing.assert_frame_equal(again.to_frame(complete=True), frame)
