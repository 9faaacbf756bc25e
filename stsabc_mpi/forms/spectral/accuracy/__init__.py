"""The functions that each axis needs, and the errors that remain. Needs no MPI."""
