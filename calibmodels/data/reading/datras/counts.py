"""The arithmetic of HL records: whole fish, and the factors that raise them to the catch of the haul as towed.

Per haul (``DataType`` R, S and P), the catch at a length is HLNoAtLngt × SubFactor. Per hour (``DataType`` C), it is
HLNoAtLngt × SubFactor × HaulDur / 60. ``TotalNo`` is a category's whole catch, on the same basis.
"""

import numpy as np
import pandas as pd

from calibmodels.data.reading.datras import codes
from calibmodels.data.reading.datras.notes import Notes

_ROUNDED = 1.0  # numbers per hour are rounded, up or down, to whole fish
_AGREES = 0.05  # a total further than this share from the sum of its lengths, and than their rounding, is doubted


def _category_sum(values: pd.Series, fish: pd.DataFrame) -> pd.Series:
    return values.groupby(fish["category"]).transform("sum")


def _category_size(fish: pd.DataFrame) -> pd.Series:
    return fish.groupby("category")["category"].transform("size")


def _whole_fish(number: pd.Series) -> pd.Series:
    """The nearest whole number, but at least one fish where any was caught."""
    return number.mask(number > 0, number.round().clip(lower=1))


def _overstated(count: pd.Series, caught: pd.Series, fish: pd.DataFrame) -> pd.Series:
    """Whether whole fish add up to clearly more than their category's catch."""
    excess = _category_sum(count - caught, fish)
    return excess > np.maximum(_ROUNDED, _AGREES * _category_sum(count, fish))


def _per_haul(fish: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    implied = (fish["TotalNo"] / _category_sum(fish["HLNoAtLngt"], fish)).clip(lower=1)
    raising = fish["SubFactor"].fillna(implied)
    notes.records(fish[fish["SubFactor"].isna() & raising.notna()], "had no SubFactor. It was taken from TotalNo.")
    _check_totals(fish, raising, notes)
    return fish.assign(count=fish["HLNoAtLngt"].where(raising.notna()), raising=raising)


def _per_hour(fish: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """One measured fish stands for the category's hourly total over ``NoMeas``.

    That reading holds if it makes every length a whole number of fish. Otherwise the count is of the fish caught.
    """
    hourly, hours = fish["HLNoAtLngt"], fish["duration"] / 60
    hourly_per_fish = _category_sum(hourly, fish) / fish["NoMeas"].where(fish["NoMeas"] > 0)
    measured = (hourly / hourly_per_fish).round().clip(lower=1)
    slack = _ROUNDED + measured * _ROUNDED * _category_size(fish) / fish["NoMeas"]
    is_whole = (hourly - measured * hourly_per_fish).abs() <= slack
    within_catch = hourly_per_fish * hours > 1 - _AGREES  # no more fish can be measured than were caught
    recovered = (is_whole & within_catch).groupby(fish["category"]).transform("all")
    notes.records(
        fish[~recovered & (hours > 0)],
        "were per hour, with no NoMeas that gives the fish measured. Their 'count' is of the fish caught, so it "
        "overstates the sample where there was subsampling.",
    )

    towed = hourly * hours
    count = measured.where(recovered, _whole_fish(towed))
    # A raising factor can make up for rounding down, but not for rounding up.
    has_whole_fish = (towed >= 1).groupby(fish["category"]).transform("all")
    count = count.mask(~recovered & has_whole_fish & _overstated(count, towed, fish), np.floor(towed))
    counted = _category_sum(count, fish)
    subsampling = fish["SubFactor"].fillna(1)
    caught = _category_sum(towed * subsampling, fish)
    raising = (caught / counted).clip(lower=1)

    notes.records(
        fish[_overstated(count, towed, fish)],
        "had too few fish per hour to be whole fish in the haul's duration, and were rounded up. Check HaulDur.",
    )
    _check_totals(fish, subsampling, notes)
    return fish.assign(count=count, raising=raising)


def _check_totals(fish: pd.DataFrame, subsampling: pd.Series, notes: Notes) -> None:
    raised = _category_sum(fish["HLNoAtLngt"] * subsampling, fish)
    slack = np.maximum(_AGREES * raised, _ROUNDED * _category_size(fish))
    disagrees = (raised - fish["TotalNo"]).abs() > slack
    notes.records(fish[disagrees], "do not add up to their TotalNo. The lengths were used.")


def at_length(fish: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Records that have a number at length, with their ``count`` and ``raising``."""
    hourly = fish["DataType"] == codes.PER_HOUR
    return pd.concat([_per_haul(fish[~hourly], notes), _per_hour(fish[hourly], notes)])


def in_total(fish: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """One record for each category without lengths, whose ``count`` is its whole catch."""
    stated = fish.groupby("category")["TotalNo"]
    conflicting = stated.transform("nunique") > 1
    notes.records(fish[conflicting], "gave different totals for one category. Its 'count' is NaN.")
    total = stated.transform("first").mask(conflicting)
    weighed_only = (total == 0) & (fish["CatCatchWgt"] > 0)
    hours = (fish["duration"] / 60).where(fish["DataType"] == codes.PER_HOUR, 1)
    count = _whole_fish(total.mask(weighed_only) * hours)
    return fish.assign(count=count, raising=1.0, length=np.nan).drop_duplicates("category")
