"""Arrays in place of a formula: they become a frame and a recipe, and then take the same path."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from calibmodels.common import columns
from calibmodels.common.errors import InputError


def _labelled(values: Any, name: str) -> tuple[pd.DataFrame, list[str] | None]:
    """A matrix as a frame, and its column names if it has any."""
    names = getattr(getattr(values, "design_info", None), "column_names", None)  # patsy
    names = names or getattr(getattr(values, "model_spec", None), "column_names", None)  # formulaic
    if isinstance(values, pd.Series):
        values = values.to_frame()
    if hasattr(values, "columns"):
        frame = columns.as_frame(values, name)
        if all(isinstance(label, str) for label in frame.columns):
            names = list(frame.columns)
    elif np.ndim(values) in (1, 2):
        frame = pd.DataFrame(np.asarray(values))
    else:
        raise InputError(f"{name} must be a matrix with one row per observation.")
    if names and len(set(names)) < len(names):
        raise InputError(f"The columns of {name} must have different names.")
    return frame, names and list(names)


def from_arrays(
    endog: Any, matrices: Mapping[str, tuple[str, Any]]
) -> tuple[pd.DataFrame, dict[str, str | dict[str, str]], list[str]]:
    """One frame, each predictor's columns in it, and the names of the two catches.

    ``matrices`` gives each predictor's argument name and value; None means a constant.
    """
    catches, vessels = _labelled(endog, "endog")
    if catches.shape[1] != 2:
        raise InputError(f"endog has shape {np.shape(endog)}; it needs two columns, the catch of each vessel.")
    vessels = vessels or ["a", "b"]
    by_name = {name: catches.iloc[:, j].array for j, name in enumerate(vessels)}
    formulas: dict[str, str | dict[str, str]] = {}
    for predictor, (argument, values) in matrices.items():
        if values is None:
            formulas[predictor] = "~ 1"
            continue
        frame, names = _labelled(values, argument)
        if len(frame) != len(catches):
            raise InputError(f"{argument} has {len(frame):,} rows and endog has {len(catches):,}. They must match.")
        if hasattr(values, "loc") and hasattr(endog, "loc") and not frame.index.equals(catches.index):
            raise InputError(f"The indexes of {argument} and endog differ. Align them, or pass .to_numpy().")
        matrix = [columns.numbers(frame.iloc[:, j]) for j in range(frame.shape[1])]
        names = names or _default_names(matrix)
        formulas[predictor] = {f"{argument}[{name}]": name for name in names}
        by_name.update(zip(formulas[predictor], matrix, strict=True))
    return pd.DataFrame(by_name, index=catches.index), formulas, vessels


def _default_names(matrix: list[Any]) -> list[str]:
    """const, x1, x2, ... as statsmodels has them."""
    names = [f"x{j + 1}" for j in range(len(matrix))]
    for j, values in enumerate(matrix):
        if len(values) and (values[~np.isnan(values)] == 1).all():
            return [*names[:j], "const", *names[j:-1]]
    return names


def labelled_rows(exog: Any, labels: Collection[str]) -> Any:
    """A dict, a record or a row that has any of these labels as a frame; anything else as it is."""
    if isinstance(exog, pd.Series) and exog.index.isin(list(labels)).any():
        return exog.to_frame(0).T.infer_objects()
    if isinstance(exog, tuple) and set(labels) <= set(fields := getattr(exog, "_fields", ())) and fields:
        exog = dict(zip(fields, exog, strict=True))
    if getattr(getattr(exog, "dtype", None), "names", None):
        return columns.as_frame(np.atleast_1d(exog), "exog")
    return columns.as_frame(exog, "exog") if isinstance(exog, Mapping) else exog


def as_columns(exog: Any, keys: Mapping[str, str]) -> pd.DataFrame:
    """A matrix or one row given for prediction, with one column for each of ``keys`` (column: parameter name)."""
    wanted = list(keys.values())
    exog = labelled_rows(exog, wanted)
    if not hasattr(exog, "columns") and np.ndim(exog) == 1 and len(keys) > 1:
        exog = np.asarray(exog)[None]
    frame, names = _labelled(exog, "exog")
    labels = names or list(frame.columns)
    if all(labels.count(name) == 1 for name in wanted):
        return frame.iloc[:, [labels.index(name) for name in wanted]].set_axis(list(keys), axis=1)
    # Other names go by position. A constant in its own place is no sign that names were meant to match.
    misplaced = (label in wanted and not label == name == "const" for label, name in zip(labels, wanted, strict=True))
    if len(labels) != len(wanted) or any(misplaced):
        raise InputError(f"exog must have the {len(keys)} columns {wanted}, by name or in that order.")
    return frame.set_axis(list(keys), axis=1)
