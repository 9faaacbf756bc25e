"""Reads the section `model`: the axes, the drift, the noise and the parameters."""
