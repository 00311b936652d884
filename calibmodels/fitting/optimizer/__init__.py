"""Climbing an objective.

``newton`` makes one *ascent* within a *region*: the coordinates that may move, and their bounds. The rest are
ascents too: ``starts`` makes them from elsewhere, and ``profile`` with one parameter held.
"""
