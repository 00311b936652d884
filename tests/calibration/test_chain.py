"""The links of a chain are independent unless they are the same trial."""

import json
import pickle

import numpy as np
import pytest

import calibmodels as cm

from support import quiet

pytestmark = pytest.mark.filterwarnings("ignore:This chain ends where it starts")


def trial(a, b, rho=1.2, **options):
    return cm.Calibration.from_frame({"rho": [rho], "se": [rho / 10]}, (a, b), **options)


def links(calibration):
    """How many independent errors of 10% it has."""
    row = calibration.to_frame().iloc[0]
    return pytest.approx((10 * row["se"] / row["rho"]) ** 2)


@pytest.fixture
def reloaded(tmp_path):
    def load(calibration, *, bare=False):
        calibration.save(path := tmp_path / "factors.json")
        content = json.loads(path.read_text())
        for table in content["tables"] * bare:
            del table["vessels"], table["origin"]
        path.write_text(json.dumps(content))
        return cm.Calibration.load(path)

    return load


def test_equal_figures_of_other_vessels_or_sources_are_another_trial(reloaded):
    assert links(trial(*"AB") * trial(*"CB").inverse()) == 2
    assert links(trial(*"AB") * trial(*"BA")) == 2
    assert links(trial(*"AB", source="1983") * trial(*"AB", source="2022").inverse()) == 2
    long = reloaded(trial(*"AB") * trial(*"BC") * trial(*"DC").inverse())
    assert links(long) == 3
    assert links(long * trial(*"ED").inverse()) == 4
    assert links(long * (trial(*"BC") * trial(*"DC").inverse()).inverse()) == 1


def test_a_trial_cancels_any_copy_of_itself(tows, reloaded):
    fit = cm.binomial("a | b ~ length + season", tows).fit()
    one, cod = fit.calibration(), cm.published.miller2010("cod")
    with quiet():
        copies = [one, fit.calibration(), reloaded(one, bare=True), cm.Calibration.from_frame(one.to_frame())]
    copies.append(cm.Calibration.from_frame(one.inverse().to_frame(), cov=one.inverse().cov()).inverse())
    for first, second in [*((one, copy) for copy in copies), (cod, cm.published.miller2010("cod"))]:
        assert (np.array((first * second.inverse()).to_frame()[["rho", "se"]]) == [1, 0]).all()


def test_a_chain_read_back_from_its_frame_remembers_its_trials(reloaded):
    chain = trial(*"AB") * trial(*"BC", 2.0)
    flat = cm.Calibration.from_frame(chain.to_frame())
    for copy in (flat, reloaded(flat), cm.Calibration.from_frame(flat.to_frame())):
        assert links(copy * chain.inverse()) == 0
        assert links(copy * trial(*"BC", 2.0).inverse()) == 1
        assert links(copy * trial(*"DC", 2.0).inverse()) == 3
    edited = cm.Calibration.from_frame(chain.to_frame().assign(rho=4.8, se=0.48))
    assert links(edited * chain.inverse()) == 3
    assert links(cm.Calibration.from_frame(chain.to_frame(), ("D", "C")) * chain.inverse()) == 4


def test_a_file_without_its_tables_vessels_cancels_only_when_retraced(reloaded):
    assert links(reloaded(trial(*"AB").inverse(), bare=True).inverse() * trial(*"CB").inverse()) == 2
    chain = trial(*"AB") * trial(*"BC", 2.0)
    old = reloaded(chain, bare=True)
    assert old == chain
    assert links(old * old.inverse()) == 0
    assert links(chain.inverse() * old) == 0
    assert links(old * trial(*"BC", 2.0).inverse()) == 1
    assert links(old * trial(*"CD", 2.0)) == 3
    assert links(old * (trial(*"CD", 3.0) * trial(*"ED").inverse())) == 4


def test_a_pickle_without_its_tables_vessels_is_still_its_own_trial():
    old = trial(*"AB")
    del vars(old.parts[0][0])["vessels"], vars(old.parts[0][0])["origin"]
    old = pickle.loads(pickle.dumps(old))
    assert links(old * trial(*"CB").inverse()) == 2
    assert links(old * trial(*"AB").inverse()) == 0
