"""Integrating over random effects and smooths.

A *term* has effects b = Λu, with Λ from a variance *structure*. The *layout* orders them so that their Hessian is
an *arrow*, which is cheap to decompose. ``laplace``, ``quadrature`` and ``pql`` all expand around the *mode* of u.
"""
