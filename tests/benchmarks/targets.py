"""State a benchmark's target, print it beside what was measured, and exit non-zero if it is missed.

    targets.heading("Case", "Measured", "Target")
    targets.row("Held-out error", f"{error:.2f}", targets.at_most(error, 0.95))
    targets.row("Coverage", targets.percent(covered), targets.coverage(covered))
    sys.exit(targets.status())

A cell from `at_least`, `at_most`, `below`, `between`, `coverage` or `size` reads "at most 0.95, met" or "at most 0.95,
MISSED". A miss counts when its row is printed. A measurement that is not a number has missed.
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import stats

MISSED = 1  # the exit status if a target was missed
NOT_RUN = 2  # the exit status if none was, but a part lacked a peer or data
MONTE_CARLO_ERRORS = 2  # how far a simulated rate may fall on the wrong side of its nominal level

misses: list[str] = []
not_run: list[str] = []


@dataclass(frozen=True)
class Outcome:
    """A target in words, and whether it was met."""

    target: str
    met: bool

    def __str__(self):
        return f"{self.target}, {'met' if self.met else 'MISSED'}"


def at_least(measured, target, unit=""):
    return Outcome(f"at least {target:.4g}{unit}", bool(measured >= target))


def at_most(measured, target, unit=""):
    return Outcome(f"at most {target:.4g}{unit}", bool(measured <= target))


def below(measured, target, unit=""):
    return Outcome(f"below {target:.4g}{unit}", bool(measured < target))


def between(measured, low, high, unit=""):
    return Outcome(f"{low:.4g} to {high:.4g}{unit}", bool(low <= measured <= high))


def coverage(covered, level=0.95):
    """Intervals must cover at their level. `covered` is, for each independent study, the share that held the truth."""
    covered = np.asarray(covered, float)
    allowance = MONTE_CARLO_ERRORS * stats.sem(covered)
    return Outcome(f"{level:.0%}", bool(covered.mean() >= level - allowance))


def size(rejected, level=0.05):
    """A test must not reject a true hypothesis more often than its level. `rejected` has a truth value per study."""
    rejected = np.asarray(rejected, float)
    allowance = MONTE_CARLO_ERRORS * np.sqrt(level * (1 - level) / len(rejected))
    return Outcome(f"{level:.0%}", bool(rejected.mean() <= level + allowance))


def percent(values):
    """The mean of independent studies as a percentage, with its Monte Carlo error."""
    values = np.asarray(values, float)
    return f"{100 * values.mean():.1f} ± {100 * stats.sem(values):.1f}"


def heading(*names):
    """Start a Markdown table."""
    print()
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells):
    """Print a row of a Markdown table, and remember it if it holds a missed target."""
    line = "| " + " | ".join(map(str, cells)) + " |"
    print(line, flush=True)
    if any(isinstance(cell, Outcome) and not cell.met for cell in cells):
        misses.append(line)


class Lacking(Exception):
    """A part cannot run here. The message names the peer or the data that it lacks, and the remedy."""


def run(parts):
    """Call each function of a dict by name, and return the exit status. One that is `Lacking` stops no other."""
    for name, part in parts.items():
        try:
            part()
        except Lacking as lack:
            not_run.append(f"{name}: {lack}")
    return status()


def status():
    """List what was missed or could not run, and return the exit status."""
    for line in misses:
        print(f"Missed: {line}", file=sys.stderr)
    for reason in not_run:
        print(f"Could not run {reason}", file=sys.stderr)
    if misses:
        return MISSED
    if not_run:
        return NOT_RUN
    return 0
