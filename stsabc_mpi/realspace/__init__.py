"""Quadrature along one axis, for what a matrix loses to rounding. It is serial.

It sums only positive terms, and so rounds each value in proportion to its own size, however small.
"""
