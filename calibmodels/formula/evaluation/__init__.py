"""Expressions to values: a ``Table`` has the columns in use, and a ``Variable`` repeats what it learnt on new rows."""
