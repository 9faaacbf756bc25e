"""Eigenforms on a regular grid: how they are stored and read, and what follows from them."""
