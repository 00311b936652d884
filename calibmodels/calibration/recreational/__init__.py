"""A change of method in a recreational survey (Salz et al. 2012).

``hindcast`` rescales the old method's series. ``series`` reads its two tables, and ``ratios`` estimates the ratio of
the methods from the years when both ran. ``priority`` ranks the stocks that the change matters most for.
"""
