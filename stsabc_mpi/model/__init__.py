"""Private. Flows and the validated input. Needs neither MPI nor PETSc."""
