"""The steps of ``survey_index``, one module each.

1. ``reading`` checks the catches and the hauls, and gives each row its tow, its species and its number of fish.
   ``weighing`` gives its weight. A catch that was not counted, or not weighed, is NaN from there on.
2. ``converting`` finds what each row is multiplied by, to be in the chosen vessel's units.
3. ``estimating`` takes the stratified mean and its two variances, on the design that ``sampling`` describes.
4. ``labelling`` turns those arrays into tables by species, year and length.
"""
