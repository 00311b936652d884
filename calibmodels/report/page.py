"""Filling the templates. Escaping is on, and nothing is marked as safe."""

import platform
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

import jinja2

from calibmodels.checks.vocabulary import is_named, levels_counted
from calibmodels.common.atomic import FilePath, write_atomically
from calibmodels.common.errors import listing, warn
from calibmodels.common.keys import values_by_code
from calibmodels.report import chart, figures
from calibmodels.report.entry import Entry

_LIBRARIES = "calibmodels", "numpy", "scipy", "pandas", "statsmodels", "formulaic", "jax"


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


@dataclass(frozen=True)
class Species:
    """A part of the page. Its ``anchor`` is a serial number, so that no name gets into a link."""

    anchor: str
    name: str
    code: str  # empty if the name is the code
    entries: dict[str, Entry]

    @property
    def has_factor(self) -> bool:
        """Whether any measure has one."""
        return any(entry.overall for entry in self.entries.values())


def species_names(names: Any, codes: list[Any]) -> dict[Any, str]:
    """The names of the codes that have one, whether the user's codes are text or numbers."""
    if names is None:
        return {}
    known = values_by_code(names, codes, "names", "names")
    if not known:
        warn(f"names has none of the study's species ({listing(codes)}). Its keys should be their codes.")
    return {code: str(name) for code, name in known.items()}


def _species(entries: Mapping[tuple[Any, str], Entry], names: Any) -> list[Species]:
    """Every species, those with the most pairs first."""
    grouped: dict[Any, dict[str, Entry]] = {}
    for (code, measure), entry in entries.items():
        grouped.setdefault(code, {})[measure] = entry
    named = species_names(names, list(grouped))
    found = []
    for i, code in enumerate(sorted(grouped, key=lambda code: -max(own.pairs for own in grouped[code].values()))):
        text = "All catches" if code is None else str(code)
        found.append(Species(f"s{i}", named.get(code, text), text * (code in named), grouped[code]))
    return found


def write_page(
    path: FilePath, study: Subject, entries: Mapping[tuple[Any, str], Entry], names: Any, title: str | None
) -> None:
    """Write the page, given an entry for each species and measure."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("calibmodels.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = chart.number
    templates.globals.update(width=chart.WIDTH, height=chart.HEIGHT)
    versions = {name: import_module(name).__version__ for name in _LIBRARIES}
    page = templates.get_template("page.html").render(
        study=study,
        level="species" if study.by is None or is_named("species", study.by) else str(study.by),
        levels_counted=levels_counted,
        title=str(title or "Calibration of {} against {}".format(*study.vessels)),
        species=_species(entries, names),
        measures=list(dict.fromkeys(measure for _, measure in entries)),
        counts=Counter((measure, entry.verdict) for (_, measure), entry in entries.items()),
        versions=versions | {"Python": platform.python_version()},
        charts=lambda evidence: figures.charts(evidence, study.vessels, str(study.length)),
    )
    write_atomically(path, page.encode("utf-8", "replace"))
