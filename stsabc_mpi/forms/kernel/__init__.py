"""Private. H without a matrix: the C stencil, and the data that it works on."""
