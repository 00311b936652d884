"""The words and numbers of a file. Its readers split on blanks and lines, so no name may bring its own."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_LONGEST = 200  # characters of a comment or a name


@dataclass(frozen=True)
class Heading:
    """What a file says of its survey. ``timing`` is its start and its end, as fractions of the year."""

    name: str
    description: str
    timing: tuple[float, float] | None

    @property
    def month(self) -> float:
        """The middle of the survey in months, where 1 is the start of January and 7 the start of July."""
        assert self.timing is not None
        return 1 + 12 * sum(self.timing) / 2


def plain(text: str) -> str:
    """Text as one line of ASCII letters, digits and harmless marks."""
    without_accents = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.sub(r"[^A-Za-z0-9_.,:;()=+/-]", " ", without_accents).split())[:_LONGEST]


def word(name: str) -> str:
    """A name as one word that starts with a letter."""
    joined = plain(name).replace(" ", "_")
    return joined if joined[:1].isalpha() else f"Survey_{joined}".rstrip("_")


def comment(text: str) -> str:
    """A line that Stock Synthesis and ASAP skip."""
    return f"# {plain(text)}"


def row(values: Iterable[float]) -> str:
    """Numbers to seven significant digits."""
    return " ".join(f"{value:.7g}" for value in values)
