"""Laplace, quadrature and PQL against independent calculations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.special import expit, logsumexp

import calibmodels as cm
from calibmodels.fitting.random_effects.laplace import Laplace
from calibmodels.fitting.random_effects.quadrature import Quadrature

from differences import derivative
from support import mixed_tows, simulated_tows, sparse_study


def assert_gradient_is_exact(objective, theta):
    expected = derivative(lambda theta: objective._point(theta, None, 1e-15).value, theta, 1e-3)
    np.testing.assert_allclose(objective._point(theta, None, 1e-15).gradient, expected, rtol=1e-6, atol=2e-6)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + (1 + x + I(x**2) | station)", None),
        ("s(length, k=6) + (1 | region/station) + (1 + x | net)", None),
        ("seg(length, 22) + ar1(x | station) + ar1(length | net)", None),
        ("logistic(length) + (1 + x || station)", {"dispersion_form": "gamma"}),
        ("s(length, k=5, by=season) + (s(length, k=5) | station)", {"dispersion": "~ s(length, k=5)"}),
    ],
)
def test_outer_gradient_equals_finite_differences(terms, options):
    model = (cm.binomial if options is None else cm.betabinomial)("a | b ~ " + terms, mixed_tows(), **options or {})
    theta = model.problem.start()
    assert_gradient_is_exact(Laplace(model.problem), theta + np.random.default_rng(0).uniform(0.05, 0.2, len(theta)))


def test_the_gradient_is_exact_inside_the_barrier_too():
    problem = cm.betabinomial("a | b ~ (1 | station)", sparse_study(54, 24), dispersion="s(length, bs='cr')").problem
    points = [np.array([-0.4, -level, 1.5, 0.3, sd]) for level in (4, 5, 6, 7) for sd in (1, 2, 3)]
    inside = [
        theta for theta in points if 0.5 < np.linalg.eigvalsh(Laplace(problem).at(theta).mode.arrow.schur)[0] < 0.75
    ]
    assert_gradient_is_exact(Laplace(problem), inside[0])


def test_the_gradient_is_exact_where_smooths_in_phi_are_too_uncertain():
    dispersion = "s(length, k=5, by=season)"
    problem = cm.betabinomial("a | b ~ s(length, k=5) + (1 | station)", mixed_tows(), dispersion=dispersion).problem
    theta = problem.start()
    theta[problem.spans[1]] *= 8  # nearly binomial, so the data leave the smooths as wide as their prior
    theta[-2:] = 2, 2.5
    assert Laplace(problem).at(theta).barrier > 0.1
    assert_gradient_is_exact(Laplace(problem), theta)


def test_a_huge_smooth_in_phi_that_the_data_determine_meets_no_barrier():
    rng = np.random.default_rng(1)
    x, total = rng.uniform(size=800), rng.poisson(30, 800) + 1
    phi = np.exp(np.where(abs(x - 0.5) < 0.12, 0, 7))  # overdispersed in a narrow range, and binomial elsewhere
    a = rng.binomial(total, rng.beta(0.6 * phi, 0.4 * phi))
    fit = cm.betabinomial("a | b ~ 1", {"a": a, "b": total - a, "x": x}, dispersion="s(x)").fit()
    # Importance sampling of the smooth's coefficients, from the normal distribution at their mode.
    point, basis = fit.record.point, fit.model.problem.random[0].values * fit.record.solution.theta[-1]
    proposal = stats.multivariate_normal(point.mode.u, point.mode.arrow.border_inverse)
    u = proposal.rvs(1000, rng)
    phi, p = np.exp((point.fixed[1] + u @ basis.T).clip(max=18)), expit(fit.params["Intercept"])
    joint = stats.betabinom.logpmf(a, total, p * phi, (1 - p) * phi).sum(axis=1) + stats.norm.logpdf(u).sum(axis=1)
    assert fit.llf == pytest.approx(logsumexp(joint - proposal.logpdf(u)) - np.log(len(u)), abs=0.1)
    assert fit.params["phi_sd_s(x)"] > 5


@pytest.mark.parametrize("model", [cm.binomial, cm.betabinomial])
@pytest.mark.parametrize("terms", ["(1 | station)", "(1 + x | station)"])
def test_quadrature_equals_brute_force_integration(model, terms):
    tows = simulated_tows(3, 12, phi=8, mean=1.5, sd=1.2, step=8).eval("x = (length - 35) / 20")
    tows["a"], tows["b"] = np.where(
        (tows["station"] % 3 == 0) & (tows["x"] > 0), tows[["b", "a"]].T, tows[["a", "b"]].T
    )
    fit = model("a | b ~ x + " + terms, tows).fit(integration="quadrature", n_quad=31)
    values, vectors = np.linalg.eigh(fit.cov_re)
    axis = np.linspace(-7, 7, 71)
    u = np.array(np.meshgrid(*[axis] * len(values))).reshape(len(values), -1)
    effects, log_weights = vectors * np.sqrt(values.clip(min=0)) @ u, (stats.norm.logpdf(u) + np.log(0.2)).sum(0)
    total = 0
    for _, rows in tows.groupby("station"):
        design = np.column_stack([np.ones(len(rows)), rows["x"]])
        p = expit((design @ fit.params[:2].to_numpy())[:, None] + design[:, : len(values)] @ effects)
        a, n = rows["a"].to_numpy()[:, None], (rows["a"] + rows["b"]).to_numpy()[:, None]
        phi = np.exp(fit.params.get("phi_Intercept", np.inf))
        logpmf = stats.binom.logpmf(a, n, p) if phi > 1e8 else stats.betabinom.logpmf(a, n, p * phi, (1 - p) * phi)
        total += logsumexp(logpmf.sum(0) + log_weights)
    assert fit.llf == pytest.approx(total, abs=1e-6)
    problem = fit.model.problem
    assert_gradient_is_exact(Quadrature(problem, 3), problem.start() + 0.2)
    assert Quadrature(problem, 1).at(problem.start()).value == pytest.approx(
        Laplace(problem).at(problem.start()).value, abs=1e-7
    )


def dense_pql(tows, slopes):
    """Restricted pseudo-likelihood as in the textbook, with n × n matrices."""
    x = np.column_stack([np.ones(len(tows)), tows["x"]])
    member = (tows["station"].to_numpy()[:, None] == tows["station"].unique()) * 1.0
    kernels = [np.outer(x[:, j], x[:, j]) * (member @ member.T) for j in range(1 + slopes)]
    a, n = tows["a"].to_numpy(), (tows["a"] + tows["b"]).to_numpy()
    eta, log_sd = np.zeros(len(n)), np.zeros(len(kernels))
    for _ in range(15):
        weight = n * expit(eta) * expit(-eta)
        y = eta + (a - n * expit(eta)) / weight

        def solve(log_sd, y=y, weight=weight):
            g = sum(np.exp(2 * s) * kernel for s, kernel in zip(log_sd, kernels, strict=True))
            inverse = np.linalg.inv(g + np.diag(1 / weight))
            cov = np.linalg.inv(x.T @ inverse @ x)
            beta = cov @ x.T @ inverse @ y
            left = y - x @ beta
            deviance = left @ inverse @ left - np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(cov)[1]
            return deviance, beta, cov, x @ beta + g @ inverse @ left

        log_sd = optimize.minimize(lambda s: solve(s)[0], log_sd, jac="3-point", tol=1e-7).x
        _, beta, cov, eta = solve(log_sd)
    return np.concatenate([beta, np.exp(log_sd)]), np.sqrt(np.diag(cov))


@pytest.mark.parametrize(("terms", "slopes"), [("(1 | station)", 0), ("(1 + x || station)", 1)])
def test_pql_equals_a_dense_implementation(terms, slopes):
    tows = mixed_tows().query("station <= 10")
    fit = cm.binomial("a | b ~ x + " + terms, tows).fit(integration="pql", use_t=True)
    params, bse = dense_pql(tows, slopes)
    assert fit.converged
    np.testing.assert_allclose(fit.params, params, atol=1e-5)
    np.testing.assert_allclose(fit.bse[:2], bse, rtol=1e-5)
    assert fit.conf_int().iloc[0, 1] == pytest.approx(params[0] + stats.t.ppf(0.975, 9 - slopes) * bse[0], abs=1e-4)
    assert not hasattr(fit, "llf")
    assert "PQL" in str(fit.summary())


def test_score_and_hessian_of_a_mixed_model_are_in_its_parameters():
    model = cm.betabinomial("a | b ~ s(length, k=5) + (1 + length | station)", mixed_tows())
    params = np.array([0.2, -0.2, 3.0, 0.4, 1.5, 0.06, -0.5])
    np.testing.assert_allclose(model.score(params), derivative(model.loglike, params, 1e-3), rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(model.hessian(params), derivative(model.score, params, 1e-3), rtol=5e-3, atol=0.05)


def test_laplaces_value_does_not_depend_on_what_was_read_from_a_neighbour(tows):
    record = cm.binomial("a | b ~ length + (1 | station)", tows).fit().record
    objective, theta = record.objective, record.solution.theta
    unread, read = objective.at(theta), objective.at(theta)
    assert np.isfinite(read.information).all()
    for evaluate in (objective.at, objective.trial):
        assert evaluate(theta + 0.5, unread).value == evaluate(theta + 0.5, read).value


def test_a_changed_problem_does_not_keep_what_it_inherited(tows):
    problem = cm.binomial("a | b ~ length + (1 | station)", tows, groups="station").problem
    resample = problem.take(np.arange(len(problem.pairs)), problem.pairs).with_observed(2 * problem.observed)
    a, b = resample.observed
    np.testing.assert_allclose(resample.constants, np.log(special.comb(a + b, a)), atol=1e-9)
    assert replace(resample, random=()).names == ["Intercept", "length"]
