"""The de Rham complex of one axis, for each kind of axis. Needs no MPI."""
