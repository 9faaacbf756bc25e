"""Private. Differential forms on the lattice: d, the contraction and the SEO."""
