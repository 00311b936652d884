"""From a design to the arrays that ``fitting`` works on."""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.families.base import Family
from calibmodels.fitting.problem import CurveTerm, Predictor, Problem, Whitening
from calibmodels.fitting.random_effects.term import RandomTerm
from calibmodels.fitting.random_effects.variance import Shared, Unstructured
from calibmodels.formula.design import Design
from calibmodels.formula.effects import Effect
from calibmodels.formula.evaluation.model_frame import Table
from calibmodels.formula.side import Side


def predictor(name: str, side: Side, table: Table, matrix: Array, offset: Array) -> Predictor:
    """One side's terms on the rows of a table, given its linear columns there."""
    prefix = "" if name == "rho" else f"{name}_"
    whitening = Whitening(side.root)
    curves = tuple(CurveTerm(piece.curve, *piece.locate(table), piece.term, piece.names) for piece in side.curves)
    names = tuple(prefix + label for label in side.names)
    terms = tuple(prefix + label for label in side.terms)
    return Predictor(whitening.inverse.T @ matrix.T, whitening, offset, names, terms, curves)


def random_term(k: int, prefix: str, effect: Effect, table: Table) -> RandomTerm:
    """An effect of predictor k on the fitted rows."""
    values = effect.columns(table)
    term = prefix + effect.term
    names = tuple(prefix + name for name in effect.names)
    if effect.groups is None:
        return RandomTerm.dense(k, Shared(values.shape[1]), values, None, term, names)
    levels = effect.groups.codes
    grouping = effect.groups.name
    if effect.structure == "ar1":
        return RandomTerm.autoregressive(k, values[:, 0], levels, term, names, grouping)
    structure = Shared(values.shape[1]) if effect.structure == "shared" else Unstructured(values)
    return RandomTerm.dense(k, structure, values, levels, term, names, grouping)


def assemble(design: Design, family: Family) -> Problem:
    """The problem of fitting a family to a design."""
    predictors = []
    random = []
    for k, name in enumerate(family.predictors):
        side = design.sides[name]
        if name != "rho" and side.curves:
            raise InputError(f"{side.curves[0].term} is a shape of rho. For {name}, use linear terms, poly() or s().")
        if name == "rho":
            offset = design.offset
        else:
            offset = side.offset(design.table) + family.exposure(name, design.log_exposure)
        if name in family.ranges:
            predictors.append(Predictor.bounded(offset, name, family.ranges[name]))
        else:
            predictors.append(predictor(name, side, design.table, side.matrix, offset))
        if side.effects and not family.takes_random_effects:
            raise InputError(
                f"{side.effects[0].term} is a smooth or random term, which cm.quasibinomial and cm.poisson do not "
                "take. Use cm.binomial, or here poly() or bs() for a curve and fit(cov_type='cluster') for the pairs."
            )
        for effect in side.effects:
            if effect.groups and k >= family.means:
                allowed = " and ".join(f"log {mean}" for mean in family.predictors[: family.means])
                raise InputError(
                    f"{effect.term} cannot be in the formula for {name}. Group effects add on {allowed} only."
                )
        random += [random_term(k, f"{name}_" if k else "", effect, design.table) for effect in side.effects]
    observed = family.observe(design.observed, design.log_exposure, design.offset)
    problem = Problem(family, observed, tuple(predictors), tuple(random), design.pairs, design.strata)
    if random:
        _ = problem.layout  # refuses a model that is too large, before anything is fitted
    names, counts = np.unique(problem.names, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"Two parameters would both be named {listing(names[counts > 1])}. "
            "Remove the repeated term, or rename the column."
        )
    return problem
