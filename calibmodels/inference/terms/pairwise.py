"""statsmodels' ``t_test_pairwise``: the differences between the coefficients of one categorical's levels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, suggest, warn
from calibmodels.formula.linear import term_name
from calibmodels.inference.fit import Fit


def level_differences(fit: Fit, term: str, labels: Sequence[Any] | None) -> tuple[Array, list[str], Array]:
    """Each later level less each earlier one, as contrasts of the parameters; their names; and the levels' coding."""
    terms = fit.design.terms("t_test_pairwise")
    main_effects = {}
    for predictor, side in fit.design.sides.items():
        for variable in side.variables:
            if variable.levels is not None and variable.expression.label in side.terms:
                prefix = "" if predictor == "rho" else f"{predictor}_"
                main_effects[prefix + variable.expression.label] = predictor, variable
    if term not in main_effects:
        hint = suggest(term, main_effects) if main_effects else "This model has none."
        raise InputError(
            f"t_test_pairwise takes the main effect of a categorical, which {term!r} is not. {hint} For an "
            "interaction, or chosen values of a number, use contrast()."
        )

    predictor, variable = main_effects[term]
    side = fit.design.sides[predictor]
    names = list(variable.levels or () if labels is None else labels)
    example_rows = np.unique(variable.fitted, return_index=True)[1]
    if len(names) != len(example_rows):
        raise InputError(f"factor_labels needs {len(example_rows)} labels, one for each level of {term!r}.")
    coding = side.matrix[example_rows][:, np.equal(side.terms, variable.expression.label)]

    # One row at each level in turn needs a column that was left out, unless the data tell the levels apart.
    columns = set(variable.expression.variables) & set(fit.design.table.columns)
    one_row, examples = fit.design.table.take(np.zeros(len(names), int)), fit.design.table.take(example_rows)
    levels = {name: examples.columns[name].set_axis(one_row.index) for name in columns}
    if side.on(replace(one_row, columns=one_row.columns | levels))[1].any():
        raise InputError(
            f"The data do not tell the levels of {term!r} apart from the model's other terms, since some combinations "
            "never occur. Drop the other term, or use contrast() with at= for levels that do occur."
        )

    others = [product for product in terms[predictor].products if product != (variable.expression,)]
    for product in others:
        if any(columns.intersection(expression.variables) for expression in product):
            warn(
                f"The model also has {term_name(product)}, so these differences hold only where that adds nothing, as "
                "at a covariate of 0 or at the first level. Use contrast(), which takes every term into account."
            )
            break

    earlier, later = np.triu_indices(len(names), 1)
    contrasts = np.zeros((len(earlier), len(fit.params)))
    contrasts[:, np.equal(fit.problem.terms, term)] = coding[later] - coding[earlier]
    return contrasts, [f"{names[j]}-{names[i]}" for i, j in zip(earlier, later, strict=True)], coding
