"""Finds where the states of an SDE lie along its unbounded axes, in any units. Needs no MPI."""
