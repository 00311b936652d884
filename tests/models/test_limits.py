"""A size past a limit is refused, with the reason, before its matrices are made."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import calibmodels as cm

ROWS = 30_000
THIRTY = [f"I(length > {cut})" for cut in range(20, 50)]


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    columns = {"a": 1 + rng.poisson(2, ROWS), "b": rng.poisson(2, ROWS), "station": np.arange(ROWS) // 1000}
    return pd.DataFrame(columns | {"depth": rng.uniform(20, 200, ROWS), "length": rng.uniform(10, 60, ROWS)})


@pytest.mark.parametrize(
    ("terms", "options", "reason"),
    [
        ("C(depth)", {}, "columns"),
        ("C(depth):C(length)", {}, "columns"),
        ("s(length, k=5000)", {}, "k is 5,000"),
        ("poly(length, 20000)", {}, "degree is 20,000"),
        ("bs(length, degree=1500)", {}, "degree is 1,500"),
        *[(f"{basis}(length, df=20000)", {}, "20,001 columns") for basis in ("bs", "cr", "cc", "ns")],
        ("I(bs(length, df=20000))", {}, "20,000 columns"),
        ("bs(length, knots=depth)", {}, "30,001 columns"),
        ("bs(length, df=1500) + ns(depth, 1500)", {}, "3,001 columns"),
        ("bs(length, df=1500):C(station)", {}, "45,001 columns"),
        ("(bs(length, df=1500) | station)", {}, "effects per group"),
        ("s(length, k=200, by=C(station))", {}, "5,940 effects"),
        pytest.param(f"({' + '.join(THIRTY)}) ** 12", {}, "expands to", id="thirty terms to a power"),
        pytest.param(" * ".join(THIRTY), {}, "expands to", id="thirty terms crossed"),
        ("s(length, by=C(depth))", {}, "by"),
        ("seg(length, by=depth)", {}, "by"),
        ("(C(depth) | station)", {}, "columns|effects"),
        ("(C(station) | station)", {}, "effects per group"),
        ("(1 | depth) + (1 | length)", {}, "effects|group"),
        ("ar1(length | station)", {}, "effects|values"),
        ("(1 | station)", {"integration": "quadrature", "n_quad": 10**6}, "n_quad"),
    ],
)
def test_a_size_past_its_limit_is_refused_before_allocating(wide, terms, options, reason):
    tracemalloc.start()
    try:
        with pytest.raises(cm.InputError, match=reason):
            cm.binomial(f"a | b ~ {terms}", wide).fit(**options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < ROWS**2 / 10  # the refused matrix has 8 bytes for each pair of rows
