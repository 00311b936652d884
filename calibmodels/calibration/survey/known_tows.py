"""The tows that each species' mean is taken over: all but those in which its catch is unknown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibmodels.calibration.survey.reading import Survey
from calibmodels.calibration.survey.strata import Stratified
from calibmodels.common.arrays import Array
from calibmodels.common.errors import listing
from calibmodels.common.keys import show_row


@dataclass(frozen=True)
class KnownTows:
    """For one measure, the design of each species.

    Attributes
    ----------
    designs : the design of all the tows, and then one for each species that has an unknown catch.
    design_of_species : places in ``designs``.
    weight : by row, the weight of its tow in its species' mean; 0 if that catch is unknown.
    no_estimate : (species, years), where the species was caught but no catch of it is known. The tows that are left
        would give a mean of 0, which is certainly wrong.
    """

    designs: list[Stratified]
    design_of_species: Array
    weight: Array
    no_estimate: Array

    @property
    def year_count(self) -> int:
        """The number of years."""
        return int(self.no_estimate.shape[1])


def known_tows(survey: Survey, design: Stratified, amounts: Array) -> KnownTows:
    """Leave out, for each species, every tow in which one of its rows has an amount of NaN."""
    unknown = np.isnan(amounts)
    species_count = max(len(survey.species_names), 1)
    designs = [design]
    design_of_species = np.zeros(species_count, int)
    weight = design.weight[survey.tow]

    affected = np.flatnonzero(np.isin(survey.species, survey.species[unknown]))
    for species, among in pd.Series(affected).groupby(survey.species[affected]).indices.items():
        rows = affected[among]
        reduced = design.without(survey.tow[rows[unknown[rows]]])
        design_of_species[species] = len(designs)
        designs.append(reduced)
        weight[rows] = reduced.weight[survey.tow[rows]]

    year = design.layout.year[survey.tow]
    known_catch = (amounts > 0) & (weight > 0)
    no_estimate = np.zeros((species_count, len(design.area)), bool)
    no_estimate[survey.species[unknown], year[unknown]] = True
    no_estimate[survey.species[known_catch], year[known_catch]] = False
    return KnownTows(designs, design_of_species, weight, no_estimate)


def left_out_note(survey: Survey, known: KnownTows, amounts: Array, measure: str) -> list[str]:
    """A warning's text on the unknown catches of a measure, and on what leaving them out did to the design."""
    unknown = np.isnan(amounts)
    if not unknown.any():
        return []
    names, whole = survey.names, known.designs[0]

    def of(species: Array) -> str:
        return f" of species {listing(survey.species_names[names.by].take(np.unique(species)))}" if names.by else ""

    def species_whose(designs: list[bool]) -> Array:
        return np.flatnonzero(np.array(designs)[known.design_of_species])

    catches = len(np.unique(survey.catch[unknown]))
    quantity = "number" if measure == "numbers" else "weight"
    tows = np.isin(np.arange(len(survey.tows)), survey.tow[unknown])
    first = show_row(survey.tows, list(dict.fromkeys([*names.year, *names.haul])), tows)
    sentences = [
        f"The {quantity} is unknown in {catches:,} {'catch' if catches == 1 else 'catches'}"
        f"{of(survey.species[unknown])} (first: {first}). An unknown catch is not a zero, so each such haul was left "
        f"out of that species' {measure} alone: see 'tows'. If those were the larger catches, the index is too low."
    ]
    emptied = species_whose([bool((design.stations == 0).any()) for design in known.designs])
    if len(emptied):
        sentences.append(f"Some strata then had no haul{of(emptied)}, so the mean is of the rest: see 'coverage'.")
    lone = species_whose([bool(((design.stations == 1) & (whole.stations > 1)).any()) for design in known.designs])
    if len(lone):
        effect = "so the variance is NaN" if whole.single_tow == "raise" else "and were treated as single_tow= says"
        sentences.append(f"Some strata then had one station{of(lone)}, {effect}.")
    if known.no_estimate.any():
        sentences.append(f"In a year with no known catch{of(known.no_estimate.nonzero()[0])}, the estimate is NaN.")
    return [" ".join(sentences)]
