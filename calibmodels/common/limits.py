"""Sizes past which the package refuses at once, before allocating. They lie well above real use."""

from calibmodels.common.errors import InputError

DESIGN_COLUMNS = 2_000
MATRIX_CELLS = 400_000_000  # 3.2 GB of float64
TABLE_CELLS = 200_000_000
FILE_BYTES = 1_000_000_000
CALIBRATION_ROWS = 50_000
COUNT = 1e12  # above it, differences of log-gamma functions have no digits left
BY_LEVELS = 50
SPLINE_RANK = 200
DEGREE = 100  # of poly() and bs(), whose work grows as its square
CORRELATED_EFFECTS = 8
EFFECTS_PER_GROUP = 500
CROSSED_EFFECTS = 2_000
CROSSED_CELLS = 100_000_000
QUADRATURE_POINTS = 101


def check_limit(size: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a size above its limit. ``what`` has a ``{}`` for the size."""
    if size > limit:
        raise InputError(f"{what.replace('{}', f'{size:,}')}; the limit is {limit:,}. {remedy}")
