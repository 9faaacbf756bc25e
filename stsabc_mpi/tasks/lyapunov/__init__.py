"""The Lyapunov exponents of an SDE, from an ensemble of paths with their tangent maps."""
