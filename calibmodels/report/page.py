"""Filling the templates. Escaping is on, and nothing is marked as safe."""

import platform
from collections import Counter
from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol

import jinja2
import pandas as pd

from calibmodels.checks.vocabulary import is_named, levels_counted
from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import listing, plural, warn
from calibmodels.common.keys import values_by_code
from calibmodels.report import chart, figures, overview
from calibmodels.report.entry import FEW_PAIRS, Entry, Species
from calibmodels.report.trial import TrialView

_LIBRARIES = "calibmodels", "numpy", "scipy", "pandas", "statsmodels", "formulaic", "jax"
_MOST_NAMED = 25  # species in the figure of factors, so that it fits on a screen


class Subject(Protocol):
    """What the page says of a study as a whole."""

    @property
    def vessels(self) -> tuple[str, str]: ...
    @property
    def target(self) -> str: ...
    @property
    def method(self) -> str: ...
    @property
    def length(self) -> str | None: ...
    @property
    def by(self) -> str | None: ...
    @property
    def notes(self) -> list[str]: ...
    @property
    def simulated(self) -> bool: ...
    @property
    def efforts(self) -> dict[str, str | None]: ...
    @property
    def decisions(self) -> pd.DataFrame: ...


def species_names(names: Any, codes: list[Any]) -> dict[Any, str]:
    """The names of the codes that have one, whether the user's codes are text or numbers."""
    if names is None:
        return {}
    known = values_by_code(names, codes, "names", "names")
    if not known:
        warn(f"names has none of the study's species ({listing(codes)}). Its keys should be their codes.")
    return {code: str(name) for code, name in known.items()}


def _species(entries: Mapping[tuple[Any, str], Entry], names: Mapping[Any, str]) -> list[Species]:
    """Every species, those with the most pairs first."""
    grouped: dict[Any, dict[str, Entry]] = {}
    for (key, measure), entry in entries.items():
        grouped.setdefault(key, {})[measure] = entry
    most_pairs = {key: max(entry.pairs for entry in by_measure.values()) for key, by_measure in grouped.items()}
    everyone = []
    for i, key in enumerate(sorted(grouped, key=lambda key: -most_pairs[key])):
        code = "All catches" if key is None else str(key)
        name, code = (names[key], code) if key in names else (code, "")
        everyone.append(Species(key, f"s{i}", name, code, grouped[key]))
    return everyone


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("calibmodels.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=chart.number, plural=plural)
    templates.globals.update(width=chart.WIDTH, height=chart.HEIGHT, few_pairs=FEW_PAIRS, levels_counted=levels_counted)
    return templates


def write_page(
    path: FilePath,
    study: Subject,
    trial: TrialView,
    entries: Mapping[tuple[Any, str], Entry],
    names: Mapping[Any, str],
    title: str | None,
) -> None:
    """Write the page, given an entry for each species and measure."""
    everyone = _species(entries, names)
    measures = list(dict.fromkeys(measure for _, measure in entries))
    best_sampled = [species for species in everyone if species.has_factor][:_MOST_NAMED]
    versions = {name: import_module(name).__version__ for name in _LIBRARIES}
    page = _templates().get_template("page.html")
    text = page.render(
        study=study,
        trial=trial,
        level="species" if study.by is None or is_named("species", study.by) else str(study.by),
        title=str(title or "Calibration of {} against {}".format(*study.vessels)),
        everyone=everyone,
        by_key={species.key: species for species in everyone},
        entries=list(entries.values()),
        measures=measures,
        counts=Counter((measure, entry.verdict) for (_, measure), entry in entries.items()),
        factors=overview.Factors.of(everyone, measures),
        best_sampled=best_sampled,
        named_factors=overview.Factors.of(best_sampled, measures),
        curves=overview.curves(everyone, measures[0], study.vessels),
        decisions=study.decisions.to_dict("records"),
        versions=versions | {"Python": platform.python_version()},
        charts=lambda entry: figures.charts(entry, study.vessels, str(study.length)),
        brief_charts=lambda species: figures.brief_charts(species, study.vessels, str(study.length)),
    )
    write_atomically(path, text.encode("utf-8", "replace"))
