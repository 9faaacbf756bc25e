"""The recurrence in H for one model, run by the C kernel."""

import numpy as np

from stsabc_mpi.arrays import Array
from stsabc_mpi.forms.cells import AXES, components
from stsabc_mpi.forms.kernel import library
from stsabc_mpi.forms.kernel.exchange import Exchange
from stsabc_mpi.forms.kernel.layout import aligned_zeros, round_up
from stsabc_mpi.forms.kernel.partition import WIDEST
from stsabc_mpi.model.flows import Flow


class Stencil:
    def __init__(
        self,
        kernel: library.Kernel,
        exchange: Exchange,
        flow: Flow,
        *,
        theta: float,
        spacing: float,
        degree: int,
        transposed: bool,
    ) -> None:
        self._kernel = kernel
        self._exchange = exchange
        layout = exchange.layout
        # F is read on the cells of this degree and the one below, in the box and its ghost layer.
        sites = np.ix_(*(np.arange(axis.start - 1, axis.stop + 1) for axis in layout.box))
        samples = {
            (parity, axis): flow.component(
                axis, *(spacing * (n + half / 2) for n, half in zip(sites, parity, strict=True))
            )
            for k in {max(degree - 1, 0), degree}
            for parity in components(k)
            for axis in AXES
            if parity[axis]
        }
        samples = {key: np.array(values, ndmin=3) for key, values in samples.items()}
        flat_fz = all(values.shape[2] == 1 for (_, axis), values in samples.items() if axis == 2)
        strides = layout.stride_x, layout.stride_y, layout.stride_component
        self._box = library.Box(
            degree, transposed, flat_fz, layout.origin, *strides, spacing, theta
        )
        self._box.scratch = exchange.scratch.ctypes.data
        self._held: list[Array] = []
        while samples:
            ((x, y, z), axis), values = samples.popitem()
            self._box.flow[4 * x + 2 * y + z][axis] = self._store(values, flat_fz and axis == 2)

    def recur(self, start: Array, steps: Array) -> Array:
        """As `matrices.recur`, for a real vector. Collective."""
        self._exchange.put(start)
        sweep = self._kernel.instruction_sets[0].sweep
        return self._exchange.take(self._exchange.halo.recur(self._kernel, sweep, self._box, steps))

    def _store(self, values: Array, flat: bool) -> library.Samples:
        """Axes along which the flow does not vary take no memory, and so no bandwidth."""
        nx, ny, _ = values.shape
        nz = self._exchange.layout.shape[2]
        if flat:
            values = values + 2 * self._box.theta / self._box.spacing * np.array([-1, 1])
        lead, length = (0, 2) if flat else (WIDEST, round_up(nz + 2, WIDEST))
        buffer = aligned_zeros(2 * lead + nx * ny * length)
        first = max(lead - 1, 0)
        buffer[first : first + nx * ny * length].reshape(nx, ny, length)[:, :, : nz + 2] = values
        self._held.append(buffer)
        stride_x, stride_y = ny * length * (nx > 1), length * (ny > 1)
        origin = buffer.ctypes.data + buffer.itemsize * (lead + stride_x + stride_y)
        return library.Samples(origin, stride_x, stride_y)
