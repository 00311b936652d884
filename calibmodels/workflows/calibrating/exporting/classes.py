"""The lengths at which a species' factor is listed. A reader joins on exact length, so no class may be missing."""

import numpy as np

from calibmodels.common import limits
from calibmodels.common.arrays import Array

_CLASSES_PER_UNIT = (1, 2, 4, 10, 20, 100, 200, 1000)  # whole units, halves, quarters, tenths and so on
_MOST_FINE_CLASSES = 3000  # lengths that would need more were not measured in classes


def _classes_per_unit(seen: Array) -> int | None:
    """The coarsest division of the unit on which every length lies, if there is one."""
    for per_unit in _CLASSES_PER_UNIT:
        if per_unit > 1 and np.ptp(seen) * per_unit > _MOST_FINE_CLASSES:
            break
        if np.allclose(seen * per_unit, np.rint(seen * per_unit), rtol=1e-6, atol=0):
            return per_unit
    return None


def length_classes(seen: Array, tabulated: Array) -> Array:
    """Every class over the lengths that were seen and those of the curve; one blank if there are neither.

    The classes are whole units, or the fractions of a unit in which the species was measured. Lengths that are in no
    classes are listed themselves, among the whole units.
    """
    seen = seen[~np.isnan(seen)]
    spanned = np.concatenate([seen, tabulated[~np.isnan(tabulated)]])
    if not len(spanned):
        return np.full(1, np.nan)

    measured_in = _classes_per_unit(seen) if len(seen) else 1
    per_unit = measured_in or 1
    first = np.floor(np.round(spanned.min() * per_unit, 3))
    last = np.ceil(np.round(spanned.max() * per_unit, 3))
    remedy = "Check the lengths for a slip, or give them in a larger unit."
    limits.check_limit(int(last - first), limits.MATRIX_CELLS // 100, "A species has {} length classes", remedy)
    classes = np.arange(first, last + 1) / per_unit  # a division, so that 0.3 is the 0.3 that a file has
    return classes if measured_in else np.union1d(classes, seen)
