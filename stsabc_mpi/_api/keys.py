"""The input's keys as types, by which editors complete and check a mapping in Python.

scripts/write_types.py generates this file from inputs/keys.py.
"""

# fmt: off
# ruff: noqa: E501
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, TypedDict

from numpy.typing import NDArray


class _HasData(Protocol):
    """An array or a dataset of xarray."""

    @property
    def dims(self) -> Any: ...


Field = Callable[..., Any] | NDArray[Any] | Sequence[NDArray[Any]] | PathLike[str] | _HasData


class Samples(TypedDict, total=False):
    file: str | PathLike[str]
    """The file, relative to the input's folder."""
    data: Any
    """In Python, an array or an xarray object in place of a file."""
    dataset: str
    """The name of the array, if the file has several."""
    components: float | str | Sequence[float | str]
    """The arrays or columns that hold the components."""
    axes: str | Sequence[str]
    """The order of the array's axes, such as zyx."""
    index: int
    """The snapshot to take from a time series."""
    scale: float | str
    """A number or a formula in the parameters that multiplies the samples."""
    faces: Literal['lower', 'upper']
    """The faces of its cell on which a component lies."""
    decimal: Literal['point', 'comma']
    """The decimal mark of a text table."""


class Stage(TypedDict, total=False):
    duration: float | str
    """How long the stage lasts."""
    flow: Literal['abc', 'roberts', 'roberts-i', 'roberts-ii', 'roberts-iii', 'roberts-iv', 'sines', 'willis', 'galloway-proctor', 'otani', 'archontis', 'roberts-1', 'roberts-2', 'roberts-3', 'roberts-4', 'lorenz', 'rossler', 'van-der-pol', 'duffing', 'pendulum'] | float | str | Sequence[float | str] | Samples | Field
    """A named flow or model, a formula for each axis, or samples. By default abc."""
    potential: float | str | Sequence[float | str] | Samples | Field
    """A potential U, which adds -grad U to the flow."""
    stream_function: float | str | Sequence[float | str] | Samples | Field
    """A stream function ψ, which adds (∂ψ/∂y, -∂ψ/∂x) to the flow."""


class Model(TypedDict, total=False):
    axes: Mapping[str, Literal['periodic', 'line'] | Mapping[str, Any]]
    """Each axis by name: a circle, an interval with walls, or a line."""
    flow: Literal['abc', 'roberts', 'roberts-i', 'roberts-ii', 'roberts-iii', 'roberts-iv', 'sines', 'willis', 'galloway-proctor', 'otani', 'archontis', 'roberts-1', 'roberts-2', 'roberts-3', 'roberts-4', 'lorenz', 'rossler', 'van-der-pol', 'duffing', 'pendulum'] | float | str | Sequence[float | str] | Samples | Field
    """A named flow or model, a formula for each axis, or samples. By default abc."""
    potential: float | str | Sequence[float | str] | Samples | Field
    """A potential U, which adds -grad U to the flow."""
    stream_function: float | str | Sequence[float | str] | Samples | Field
    """A stream function ψ, which adds (∂ψ/∂y, -∂ψ/∂x) to the flow."""
    A: float | str
    """An amplitude of the ABC flow. By default 1."""
    B: float | str
    """An amplitude of the ABC flow. By default 1."""
    C: float | str
    """An amplitude of the ABC flow. By default 1."""
    Rm: float | str
    """The magnetic Reynolds number or the Péclet number, 1/Θ."""
    theta: float | str
    """The noise's strength Θ, which is the diffusivity. It replaces Rm."""
    eta: float | str
    """Another name for theta."""
    kappa: float | str
    """Another name for theta."""
    diffusivity: float | str
    """Another name for theta."""
    parameters: Mapping[str, float | str]
    """Names and values for use in formulas. A scan can vary them."""
    noise: float | str | Sequence[float | str] | NDArray[Any] | Sequence[float | str | Sequence[float | str] | NDArray[Any]]
    """The noise's vector fields. By default the unit vectors."""
    interpretation: Literal['stratonovich', 'ito']
    """The sense of noise that varies."""
    box: float | str | Sequence[float | str] | NDArray[Any]
    """The sides of the periodic box. By default 2π."""
    wavenumber: float | str | Sequence[float | str] | NDArray[Any]
    """The Bloch vector k, for states that go as exp(i k·x)."""
    period: float | str
    """The period in the time t of a flow that depends on t."""
    stages: Stage | Sequence[Stage]
    """Flows that take turns within one period."""


class Grid(TypedDict, total=False):
    basis: Literal['lattice', 'fourier', 'spectral']
    """The discretisation. By default the axes and N decide it."""
    N: int
    """The lattice's number of sites along each axis."""
    K: int | Literal['auto']
    """The grid's size. By default automatic."""
    tolerance: float | str
    """The error at which an automatic K stops rising. By default 1e-8."""
    error_estimate: bool
    """Whether a lattice's error is estimated. By default true."""


class Solver(TypedDict, total=False):
    degrees: int | Sequence[int]
    """The form degrees to solve: 0 is a dye, the highest is a density, and 2 in three dimensions is a magnetic field. By default all."""
    count: int | Literal['all']
    """The eigenvalues to find in each degree. By default 8."""
    method: Literal['auto', 'shift-invert', 'filter', 'dense']
    """The eigensolver. By default auto."""
    tolerance: float | str
    """The bound on residuals. By default 1e-10."""
    supersymmetry: bool
    """Whether degrees share their searches. By default true."""
    symmetry: bool
    """Whether the flow's symmetries are used. By default true."""
    classes: Literal['A', 'B', 'Bx', 'By', 'Bz', 'A1', 'A2', 'B1', 'B2', 'E', 'T1', 'T2', 'B3', 'B12', 'B13', 'B23', 'B123'] | Sequence[Literal['A', 'B', 'Bx', 'By', 'Bz', 'A1', 'A2', 'B1', 'B2', 'E', 'T1', 'T2', 'B3', 'B12', 'B13', 'B23', 'B123']]
    """Solve only these symmetry classes."""


class Range(TypedDict, total=False):
    start: float | str
    """The first value."""
    stop: float | str
    """The last value, which is included."""
    count: int
    """The number of values."""
    spacing: Literal['linear', 'log']
    """How the values are spaced. By default linear."""


class Threshold(TypedDict, total=False):
    parameter: str
    """The scanned parameter along which to search."""
    tolerance: float | str
    """How closely the parameter is located. By default 1e-4."""


class Maximum(TypedDict, total=False):
    parameter: str
    """The scanned parameter along which to search."""
    tolerance: float | str
    """How closely the parameter is located. By default 1e-4."""


class Evolve(TypedDict, total=False):
    degree: int
    """The state's form degree. 0 is a dye, and the highest is a density."""
    initial: float | str | Sequence[float | str] | Samples | Field
    """The state at t = 0: a formula for each component, or samples."""
    times: float | str | Sequence[float | str] | NDArray[Any] | Range
    """The times at which the state is wanted, in rising order."""
    snapshots: bool
    """Whether to keep the states, and not only their rms."""


class FirstPassage(TypedDict, total=False):
    start: float | str | Sequence[float | str] | NDArray[Any] | Sequence[float | str | Sequence[float | str] | NDArray[Any]]
    """The position at which the paths start, or several."""


class PowerSpectrum(TypedDict, total=False):
    of: float | str
    """The function of the state, as a formula in the coordinates."""
    frequencies: float | str | Sequence[float | str] | NDArray[Any] | Range
    """The angular frequencies ω: a list, or a range."""


class Lyapunov(TypedDict, total=False):
    tolerance: float | str
    """The error to aim at, in units of the flow's rate. By default 1e-3."""
    seed: int
    """The seed of the paths' random numbers. By default 0."""


class Output(TypedDict, total=False):
    directory: str | PathLike[str]
    """The folder for the results."""
    modes: int
    """How many eigenforms of each degree to store. By default 0."""
    bras: bool
    """Whether to find the left eigenforms and the condition numbers."""
    derivatives: str | Sequence[str]
    """The parameters by which to differentiate the eigenvalues."""
    phases: float | str | Sequence[float | str] | NDArray[Any]
    """The fractions of the period at which to store modes, or their number."""
    transport: bool | Literal['drift', 'diffusivity', 'alpha', 'beta'] | Sequence[Literal['drift', 'diffusivity', 'alpha', 'beta']]
    """The transport coefficients to find. true means the drift, the diffusivity and in 3D α."""
    first_passage: FirstPassage
    """The mean time to an absorbing wall."""
    power_spectrum: PowerSpectrum
    """The power spectrum of a function."""
    lyapunov: bool | Lyapunov
    """Whether to find Lyapunov exponents."""
    section: Mapping[str, float | str]
    """With over three axes, the further ones' coordinates at which fields are stored."""


class Input(TypedDict, total=False):
    """The type of a whole input. An editor completes and checks the keys of a mapping that has it.

    Examples
    --------
    >>> import stsabc_mpi
    >>> given: stsabc_mpi.Input = {"model": {"flow": "abc", "Rm": 12}, "solver": {"degrees": [2]}}
    >>> stsabc_mpi.run(given)[0].phase
    'broken-complex'
    """

    model: Model
    """The equation: the flow, the noise and the axes."""
    grid: Grid
    """The discretisation. By default as fine as the tolerance needs."""
    solver: Solver
    """Which eigenvalues to find, and how."""
    scan: Mapping[str, float | str | Sequence[float | str] | NDArray[Any] | Range]
    """The values of each parameter to vary. Every combination is solved."""
    threshold: Threshold
    """Locate where the dynamo's growth rate changes sign along the scan."""
    maximum: Maximum
    """Locate where the dynamo's growth rate peaks along the scan."""
    evolve: Evolve
    """Follow one initial state in time."""
    output: Output
    """Where the results go, and what to compute besides eigenvalues."""
