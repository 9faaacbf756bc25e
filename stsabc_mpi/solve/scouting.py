"""A look at the lowest state, for a fixed and small effort. It shows nothing for certain."""

import numpy as np

from stsabc_mpi.arrays import Array, Columns
from stsabc_mpi.parallel.collective import CollectiveCleanup
from stsabc_mpi.parallel.heartbeat import Heartbeat
from stsabc_mpi.solve.amplifier import Amplifier
from stsabc_mpi.solve.krylov import amplifier_solver, converge, overflows
from stsabc_mpi.solve.operator import Operator
from stsabc_mpi.solve.precision import Products

PRODUCTS = 14
_ANY_ERROR = 1e30


def scout(
    operator: Operator, products: Products, amplifier: Amplifier, start: Array, heartbeat: Heartbeat
) -> tuple[float, Columns]:
    """About the lowest real part and its vectors, from one cycle of Krylov-Schur. Collective."""

    def apply(vector: Array) -> Array:
        if not heartbeat.should_stop("scouting"):
            image = products.apply(amplifier, vector, single=True)
            if not overflows(operator, image):
                return image
        return np.zeros_like(vector)  # SLEPc takes this for the end of the Krylov space

    with CollectiveCleanup() as stack:
        eps = amplifier_solver(stack, operator, apply, "stsabc_scouting_")
        vectors = converge(
            eps,
            np.zeros((len(start), 0)),
            start,
            wanted=1,
            dimension=PRODUCTS,
            tolerance=_ANY_ERROR,
            restarts=1,
            heartbeat=heartbeat,
            is_abandoned=lambda: False,
        )
        gain = eps.getEigenvalue(0) if vectors.shape[1] else 0
    if not gain:
        return np.inf, vectors[:, :0].real
    return amplifier.real_part_with_gain(abs(gain)), vectors[:, : 1 + bool(gain.imag)].real.copy()
