"""Distributed operators on tensor products of the axes' spaces."""
