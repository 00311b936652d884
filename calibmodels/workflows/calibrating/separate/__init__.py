"""``method="separate"``: each species and measure by itself.

``candidates`` fits the public models, and gives each as an ``estimate``: log ρ on a grid, with each pair's influence on
it. ``deciding`` combines those into a verdict and a curve. ``analysis`` adds the intervals and the checks, and its
``result`` is what a study keeps.
"""
