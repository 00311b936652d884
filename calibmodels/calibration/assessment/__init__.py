"""What a stock assessment takes from a survey index.

``series`` reduces an index to what every assessment program wants: a value, an error and a composition for each year.
``sam``, ``ss3`` and ``asap`` lay that out as their programs read it, in the words and numbers of ``text``.
``exporting`` checks the options and writes the file. ``prior`` gives the change in catchability between two vessels,
for an assessment that is given their series apart.
"""
