"""Private. Records and tables. Needs neither MPI nor PETSc."""
