"""A study as one HTML page that needs nothing else.

``entry`` is what the page is told about one species and measure. ``figures`` turns that into charts, ``chart`` turns
numbers into pixels, and ``page`` fills ``templates/``, which hold every tag and escape every name.

This drawing is not in ``plots/``, which makes matplotlib figures: a survey has thousands of charts, which as figures
would take minutes to draw and tens of megabytes. Here each is a few SVG paths.
"""
