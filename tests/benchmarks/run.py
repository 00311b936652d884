"""Run the benchmarks of docs/benchmarks.md and docs/coverage.md.

    python tests/benchmarks/run.py core tables
    python tests/benchmarks/run.py index --scale 0.5 --out results
    python tests/benchmarks/run.py pooled --out results

The exit status is 1 if a target was missed, 2 if none was but a part lacked a peer or data, and otherwise 0.
"""

import argparse
import ast
import importlib
import sys
from functools import partial
from pathlib import Path

import pooled
import targets
import validity

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # for the tests' helpers

#: The module and the function of each part. A module is imported only when its part runs.
PARTS = {
    "core": ("core", "main"),
    "mixed": ("mixed", "against_glmmtmb"),
    "own_likelihood": ("own_likelihood", "against_glmmtmb"),
    "glmm": ("mixed", "against_glmm"),
    "gpboost": ("mixed", "against_gpboost"),
    "gpboost_tweedie": ("tweedie", "against_gpboost"),
    "tweedie": ("tweedie", "against_glmmtmb"),
    "hierarchical": ("hierarchical", "main"),
    "species": ("species", "main"),
    "resampling": ("resampling", "main"),
    "typical": ("typical", "main"),
    "survey": ("survey", "main"),
    "ages": ("ages", "coverage"),
    "ages_speed": ("ages", "speed"),
    "catchability": ("catchability", "main"),
    "odd_pairs": ("odd_pairs", "main"),
    "startup": ("startup", "against_glmmtmb"),
    "imports": ("startup", "against_imports"),
    "tables": ("tables", "main"),
    "scale": ("scale", "main"),
    "stress": ("stress", "main"),
    "stress_glmmtmb": ("stress", "against_glmmtmb"),
    "null_tests": ("null_tests", "main"),
    "contrasts": ("contrasts", "main"),
    "averaging": ("diagnostics", "averaging"),
    "zeros": ("diagnostics", "zeros"),
    "designs": ("designs", "main"),
    "capped_ratio": ("capped_ratio", "main"),
}


def run_part(name):
    module, function = PARTS[name]
    getattr(importlib.import_module(module), function)()


def keyword(text):
    """An option's name and value from `name=value`. A value that is not a Python literal is taken as text."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write it as name=value, not {text!r}")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def main(command_line=None):
    every_name = [*PARTS, *validity.STUDIES, *pooled.STUDIES]
    groups = {"validity": validity.STUDIES, "pooled": pooled.STUDIES}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(every_name)}; by default all")
    studies = parser.add_argument_group(
        f"for the studies {', '.join(validity.STUDIES)}, together named validity, and pooled_*, together named pooled"
    )
    studies.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of replicates")
    studies.add_argument("--out", help="a folder that keeps each replicate, to resume; empty it if the code changes")
    studies.add_argument("--option", type=keyword, action="append", default=[], help="validity: calibrate's name=value")
    studies.add_argument("--only", choices=pooled.METHODS, help="pooled: add this method to --out, and print no table")
    arguments = parser.parse_args(command_line)
    if arguments.only and not arguments.out:
        parser.error("--only prints no table, so it needs --out, a folder to keep the replicates in")

    names = []
    for name in arguments.parts or every_name:
        names += groups.get(name, [name])

    parts = {}
    for name in names:
        if name in PARTS:
            parts[name] = partial(run_part, name)
        elif name in validity.STUDIES:
            parts[name] = partial(validity.run_study, name, arguments.scale, arguments.out, **dict(arguments.option))
        elif name in pooled.STUDIES:
            parts[name] = partial(pooled.run_study, name, arguments.scale, arguments.out, arguments.only)
        else:
            parser.error(f"there is no part {name!r}; choose from {', '.join(every_name)}")
    return targets.run(parts)


if __name__ == "__main__":
    sys.exit(main())
