"""Questioning and overruling a study, from the rows that it keeps.

``trial`` gathers those rows, and analyses them afresh without some pairs. ``odd_pairs`` ranks the pairs by their
evidence over all species. ``given`` checks a factor that an analyst brings, ``overruled`` puts it in place of a
verdict, and ``decisions`` is the record of both kinds of change. ``docs/reviewing.md`` has them in words.
"""
