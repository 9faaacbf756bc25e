# Lattice growth rates, extrapolated in N, to set beside the Fourier ones of curve.yaml.
#     scripts/continuum      (docs/continuum.md has the times)
solver: {degrees: [2], count: 1, tolerance: 1e-8}
scan:
  Rm: [12, 27]
  N: [32, 48, 64]
output: {directory: results/continuum/lattice}
