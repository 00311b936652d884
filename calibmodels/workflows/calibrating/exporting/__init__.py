"""A study's factors as a table to hand over.

``classes`` chooses the lengths, ``table`` lists the factors at them, ``notes`` explains the table in words, and
``files`` writes both. ``docs/exporting.md`` has the columns.
"""
