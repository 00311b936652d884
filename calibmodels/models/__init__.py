"""One file per model: a formula or arrays in, a result out.

A model names its *family*, says how its rows are read, and registers the name that it is saved under. ``base`` builds
its design and problem, and ``likelihood`` gives statsmodels' methods and ``fit`` to those that have a likelihood.
"""
