"""Private. The real unknowns of a symmetry block, and which rank has which."""
