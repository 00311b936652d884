"""Which calibrations convert a survey's numbers and which its biomass, and their multipliers for its rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from calibmodels.calibration.conversion import Conversion, columns_read, conversion, converted_before, route
from calibmodels.calibration.factors import Calibration
from calibmodels.calibration.spelling import own_name
from calibmodels.common import columns
from calibmodels.common.arrays import Array
from calibmodels.common.errors import InputError, listing, plural


def by_measure(calibration: Any, to: str | None, weighed: bool) -> dict[str, Calibration]:
    """The calibrations that will be used. One of unknown measure serves as that of number."""
    if calibration is None:
        if to is not None:
            raise InputError("to= needs calibration=, the factor between the vessels.")
        return {}
    given = list(calibration) if isinstance(calibration, Sequence) else [calibration]
    if not given or not all(isinstance(own, Calibration) for own in given):
        raise InputError("calibration= takes a cm.Calibration, such as result.calibration(), or a list of them.")
    if to is None:
        raise InputError(f"Say whose units the index is in, with to= one of {listing(given[0].vessels)}.")
    found = {own.measure or "number": own for own in given}
    if len(found) < len(given):
        raise InputError(
            "calibration= takes one calibration for each measure, and one of unknown measure counts as 'number'. "
            "Chain those of several vessels with *, or say what each is of with from_frame(measure=)."
        )
    if "mean_weight" in found and found.keys() != {"number", "mean_weight"}:
        raise InputError(
            "A factor of mean weight converts neither numbers nor biomass by itself. Pass "
            "calibration=[number, mean_weight], or else [number, biomass]."
        )
    if len(found) > 1 and not weighed:
        raise InputError("A factor for biomass needs weight=, the weight of one fish.")
    return found


def converting(
    calibration: Calibration,
    to: str,
    names: tuple[str | None, str | None, str],
    rows: pd.DataFrame,
    tows: pd.DataFrame,
    tow: Array,
    keep: bool,
) -> Conversion:
    """One calibration's multipliers. ``names`` are the columns of the vessel, the length and the count."""
    vessel, length, count = names
    counts = columns.numbers(rows[count])
    caught, way = counts > 0, route(calibration.vessels, calibration.parts, tows, vessel, to)
    way = replace(way, vessel=way.vessel[tow], wanted=way.wanted[tow] & caught)
    keys = {}
    for name in columns_read(calibration.parts):
        if (own := own_name(rows, name)) in rows:
            keys[name] = columns.column(rows, own).array
        elif str(name).casefold() == "length" and length in rows:
            keys[name] = rows[length].array
        elif (own := own_name(tows, name)) in tows:
            keys[name] = tows[own].array.take(tow)
    others = {name: own.array for name, own in rows.items()}  # for an error to suggest the nearest
    found = conversion(calibration.parts, pd.DataFrame(others | keys, rows.index), way, caught, keep)
    if (lacking := pd.isna(found.multiplier)[found.cell]).any():
        raise InputError(
            f"{plural(int(lacking.sum()), 'row')} of catches cannot be converted for lack of "
            f"{listing(calibration.columns)} (first: {columns.where(rows, int(lacking.argmax()))}). Fill them in."
        )
    notes = converted_before(rows, count, counts, way.names, way.vessel[caught])
    if not notes and way.wanted.any() and str(count).endswith(f"_{to}"):
        notes = [f"By its name, {count!r} is in the units of {to} already, so it is converted twice."]
    return replace(found, notes=found.notes + notes)
