from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from calibmodels.families.kernel import partials
from calibmodels.families.tweedie import TweedieFamily

from support import reference

FAMILY = TweedieFamily()


def predictors(mu, phi, p):
    """Both hauls alike."""
    return np.array(np.broadcast_arrays(0.0, np.log(np.atleast_1d(mu)), np.log(phi), special.logit(p - 1)))


def log_density(y, mu, phi, p):
    observed = np.array([np.atleast_1d(y)] * 2, float)
    return (FAMILY.derivatives(predictors(mu, phi, p), observed).value + FAMILY.constant(observed)) / 2


def log_gamma(x):
    """Stirling's series, from an argument large enough for 20 digits."""
    shift = Decimal(1)
    while x < 1000:
        shift, x = shift * x, x + 1
    half_log_2pi = Decimal("0.91893853320467274178032973640561764")
    return (
        (x - Decimal("0.5")) * x.ln()
        - x
        + half_log_2pi
        + 1 / (12 * x)
        - 1 / (360 * x**3)
        + 1 / (1260 * x**5)
        - shift.ln()
    )


def long_sum(*values):
    """The Poisson mixture of gamma densities, term by term with 40 digits."""
    with localcontext(prec=40):
        y, mu, phi, p = map(Decimal, values)
        number, shape, x = mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), y / (phi * (p - 1) * mu ** (p - 1))
        z, logs = number.ln() + shape * x.ln(), []
        for step in (1, -1):
            j = int(y ** (2 - p) / (phi * (2 - p))) + (step > 0)
            while j > 0 and (len(logs) < 3 or step < 0 or logs[-1] > max(logs) - 40):
                logs.append(j * z - log_gamma(Decimal(j + 1)) - log_gamma(j * shape))
                j = 0 if step < 0 and logs[-1] < max(logs) - 40 else j + step
        top = max(logs)
        return float(top + sum((term - top).exp() for term in logs).ln() - number - x - y.ln())


def test_density_equals_mgcv():
    grid = pd.DataFrame(reference("both_catches")["densities"])
    found = log_density(grid["y"], grid["mu"], grid["phi"], grid["p"])
    np.testing.assert_allclose(found, grid["density"], rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize(
    ("y", "phi", "p"),
    [
        (3.02, 1, 1.0001),
        (0.4, 1, 1.001),
        (1e6, 1, 1.00001),
        (1e7, 2, 1.5),
        (1e9, 30, 1.7),
        (5, 1, 1.9995),
        (1e-9, 3, 1.99),
        (1e-6, 50, 1.2),
        *((y, 1, 1.5) for y in (20, 160, 175, 400, 900)),  # around the first strides
    ],
)
def test_density_keeps_its_digits_at_extremes(y, phi, p):
    mu = y + 0.7 * np.sqrt(phi * y**p)
    assert log_density(y, mu, phi, p)[0] == pytest.approx(long_sum(y, mu, phi, p), rel=1e-9, abs=1e-9)


def test_density_tends_to_the_gamma():
    y = np.array([0.01, 1, 7, 300])
    expected = stats.gamma(1 / 0.6, scale=0.6 * 4).logpdf(y)
    np.testing.assert_allclose(log_density(y, 4 + 0 * y, 0.6, 2 - 1e-10), expected, rtol=1e-7)


def test_each_derivative_is_the_slope_of_the_one_before():
    rng = np.random.default_rng(1)
    eta = rng.normal(size=(4, 300)) * [[0.5], [3], [1.5], [1.5]]
    eta[3, :20] = np.linspace(5, 22, 20)  # p almost 2
    observed, step = FAMILY.draw(eta, eta[:2], rng), 1e-5
    rows = FAMILY.derivatives(eta, observed, 3)
    for k in range(4):
        up, down = (FAMILY.derivatives(eta + h * np.eye(4)[:, [k]], observed, 3) for h in (step, -step))
        for key in partials(4, 2):
            np.testing.assert_allclose(rows[(*key, k)], (up[key] - down[key]) / (2 * step), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("mu", "phi", "p"), [(0.05, 2, 1.5), (2, 1, 1.1), (3, 2, 1.9), (1e6, 1, 1.3)])
def test_draws_have_the_moments_and_tails_of_the_mixture(mu, phi, p):
    eta = predictors(np.full(40_000, mu), phi, p)
    y = FAMILY.draw(eta, eta[:2], np.random.default_rng(2))
    number, shape, scale = mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)
    np.testing.assert_allclose(FAMILY.moments(eta[:, :1], y[:, :1]), [[mu], [phi * mu**p]])
    assert (y.mean(), y.var()) == pytest.approx((mu, phi * mu**p), rel=0.1)
    assert (y == 0).mean() == pytest.approx(np.exp(-number), abs=0.01)
    at = np.array([0, *np.quantile(y[y > 0], [0.001, 0.3, 0.9]), mu + 12 * np.sqrt(phi * mu**p)])
    j = np.arange(1, 2 * number + 200)[:, None].round()
    amounts, weights = stats.gamma(j * shape, scale=scale), stats.poisson.pmf(j, number)
    below, zero, above = FAMILY.tails(eta[:, :5], np.array([at, at]))
    np.testing.assert_allclose(below + zero, np.exp(-number) + (weights * amounts.cdf(at)).sum(0), rtol=1e-7)
    np.testing.assert_allclose(above, (weights * amounts.sf(at)).sum(0), rtol=1e-7)
    np.testing.assert_allclose(zero, np.exp(-number) * (at == 0))
