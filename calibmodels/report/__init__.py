"""A study as one HTML page that needs nothing else.

``entry`` is what the page is told about each species and measure, and ``fieldwork`` what a study keeps about its hauls.
``trial`` describes the data and draws the pairs, ``overview`` draws all the species together, and ``figures`` draws
one. ``chart`` turns numbers into pixels, and ``page`` fills ``templates/``, which hold every tag and escape every name.

This drawing is not in ``plots/``, which makes matplotlib figures: a survey has thousands of charts, which as figures
would take minutes to draw and tens of megabytes. Here each is a few SVG paths.
"""
