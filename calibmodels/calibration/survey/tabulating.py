"""Every table of an index, from the converted survey."""

from dataclasses import dataclass, field

import pandas as pd

from calibmodels.calibration.survey.ages.catches import AtLength
from calibmodels.calibration.survey.ages.reading import AgedFish
from calibmodels.calibration.survey.ages.tabulating import Options, tabulate_ages
from calibmodels.calibration.survey.converting import Measure
from calibmodels.calibration.survey.effect import conversion_table
from calibmodels.calibration.survey.estimating import estimate, length_classes, species_classes
from calibmodels.calibration.survey.known_tows import known_tows, left_out_note
from calibmodels.calibration.survey.labelling import compact, labelled, with_extent
from calibmodels.calibration.survey.reading import Survey
from calibmodels.calibration.survey.sampling import Sampling
from calibmodels.common.arrays import Array


@dataclass
class Tables:
    """The ``tables`` by the names of their attributes, their errors as ``SurveyIndex`` keeps them, and warnings."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    loadings: dict[str, Array] = field(default_factory=dict)
    other_errors: dict[str, dict[str, Array]] = field(default_factory=dict)
    conversion: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def tabulate(
    survey: Survey, sampling: Sampling, measures: dict[str, Measure], fish: AgedFish | None, options: Options
) -> Tables:
    """Estimate each measure by species, and numbers also by length and by age."""
    result = Tables()
    years, by = sampling.years, survey.names.by
    species = species_classes(survey)
    species_of_row = species.species.repeat(len(years))
    for name, measure in measures.items():
        known = known_tows(survey, sampling.design, measure.amounts)
        result.notes += left_out_note(survey, known, measure.amounts, name)
        estimates = estimate(survey, known, species, measure, options.alpha)
        result.tables[name] = labelled(with_extent(estimates.table, known, species, sampling), species, years, by)
        loadings = {name: (estimates.loadings, species_of_row)}
        conversion = conversion_table(survey, known, species, measure, estimates.table, options.alpha)
        result.conversion[name] = labelled(conversion, species, years, by)
        if estimates.weight_loadings is not None:
            result.other_errors[name] = {"length_weight": estimates.weight_loadings}

        if name == "numbers" and survey.lengths is not None:
            lengths = length_classes(survey)
            at_length = estimate(survey, known, lengths, measure, options.alpha)
            result.tables["at_length"] = labelled(at_length.table, lengths, years, by)
            if fish is not None:
                ages = tabulate_ages(survey, years, fish, AtLength(known, lengths, estimates, at_length), options)
                result.tables |= {"at_age": ages.table, "aged": ages.aged}
                result.other_errors["at_age"] = {"within_year": ages.within_year, "pooled_key": ages.pooled_key}
                result.notes += ages.notes
                loadings["at_age"] = (ages.factor, ages.species)
        result.loadings |= compact(loadings, len(species.species))
    return result
