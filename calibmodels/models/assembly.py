"""From a design to the arrays that ``fitting`` works on."""

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing
from calibmodels.families.base import Family
from calibmodels.fitting.problem import CurveTerm, Predictor, Problem, Whitening
from calibmodels.formula.design import Design
from calibmodels.formula.side import Side
from calibmodels.formula.table import Table


def predictor(name: str, side: Side, table: Table, matrix: Array, offset: Array) -> Predictor:
    """One side's terms on the rows of a table, given its linear columns there."""
    prefix = "" if name == "rho" else f"{name}_"
    whitening = Whitening(side.root)
    curves = tuple(CurveTerm(piece.curve, *piece.locate(table), piece.term, piece.names) for piece in side.curves)
    names, terms = (tuple(prefix + label for label in labels) for labels in (side.names, side.terms))
    return Predictor(whitening.inverse.T @ matrix.T, whitening, offset, names, terms, curves)


def assemble(design: Design, family: Family) -> Problem:
    """The problem of fitting a family to a design."""
    predictors = []
    for name in family.predictors:
        side = design.sides[name]
        if name != "rho" and side.curves:
            raise InputError(f"{side.curves[0].term} is a shape of rho. For {name}, use linear terms, poly() or s().")
        offset = design.offset if name == "rho" else side.offset(design.table)
        predictors.append(predictor(name, side, design.table, side.matrix, offset))
    problem = Problem(family, design.observed, tuple(predictors))
    names, counts = np.unique(problem.names, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"Two parameters would both be named {listing(names[counts > 1])}. Rename that column.")
    return problem
