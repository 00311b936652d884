"""How well a fit describes its own rows and pairs.

- ``deviance``: each row's distance from a perfect fit.
- ``influence``: each pair's leverage and Cook's distance.
- ``zeros``: the excess of rows in which one vessel caught nothing.
"""
