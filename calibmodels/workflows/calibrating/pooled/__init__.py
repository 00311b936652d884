"""``method="pooled"``: cap the largest pairs, then borrow from the other species.

Each species has one vector θ of coefficients, which ``layout`` sets out: the level of log ρ, its shape by length, how
far each further measure departs from the level, and the effects of any ``terms``.

1. ``capped_fit`` fits the capped ratio to one species in one measure.
2. ``evidence`` gives those fits their errors by pair, and so turns a species' data into a normal likelihood for θ.
3. ``common`` estimates the distribution of θ among species, and gives each species its posterior.
4. ``deciding`` says whether that is best described as no correction, a constant or a curve.

``survey`` takes these steps, and ``describing`` turns each species' posterior into the ``result`` that a study keeps.
"""
