"""Maximizing an objective.

``newton`` makes one *ascent* to a local maximum within a *region*: the coordinates that may move, and their bounds.
It takes its information from ``curvature``, the length of each step from ``line_search``, and when to stop from
``tolerances``. ``multistart`` repeats the ascent from the points that ``starts`` proposes, and ``profile`` repeats it
with one parameter held.
"""
