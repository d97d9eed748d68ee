"""Scaling, ordering and rounding of coefficients, and the searches that Fit runs."""
