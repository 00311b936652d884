import matplotlib
import pytest
from matplotlib import pyplot

import calibmodels as cm

import support

matplotlib.use("Agg")


@pytest.fixture
def tows():
    return support.simulated_tows()


@pytest.fixture(scope="session")
def cod():
    return cm.datasets.simulated_cod()


@pytest.fixture(scope="session")
def hake():
    return support.hake()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
