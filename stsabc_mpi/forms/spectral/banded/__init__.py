"""Operators of polynomial and trigonometric SDEs, whose matrices are banded along every axis."""
