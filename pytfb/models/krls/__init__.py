"""Kernel regularised least squares (Hainmueller and Hazlett, 2014), with the choices of R's KRLS 1.1-0."""
