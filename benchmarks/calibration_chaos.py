"""The calibration's SDEs with inertia or many axes, its power spectra and its exponents."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise, product

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from calibration_axes import AxisDraws
from calibration_evolution import Judged, Verdict
from calibration_exact import evaluated, lowest
from calibration_models import Model, Reference
from scipy.sparse.linalg import eigs, splu

import stsabc_mpi

SAFETY = 3
NAMES = "xyzuvw"
# Lorenz's growth rate by Θ, with half its last digit, from an independent Galerkin computation.
LORENZ = {160: (0.00508, 5e-6), 80: (0.369017, 5e-7), 40: (0.6076, 5e-5)}


def _linear_spectra(A: np.ndarray, _: bool) -> Reference:
    """Degree k has Σ n λ, plus any D - k different λ. The alternating sums give the sectors."""
    rates, D = np.linalg.eigvals(A), len(A)
    counts = np.array([n for n in product(range(7), repeat=D) if 0 < sum(n) <= 8])
    sectors = {}
    for k in range(1, D + 1):
        # The states with m excited axes form an exterior algebra, paired by d.
        copies = [
            len([*combinations(range(m - 1), D - k)]) for m in np.count_nonzero(counts, axis=1)
        ]
        sectors[f"{k - 1}-{k}"] = lowest(np.repeat(counts @ rates + 0j, copies))
    return Reference(sectors)


def _waves(reach: int, terms: dict[int, complex]) -> sparse.csr_matrix:
    """Return the matrix that multiplies by Σ c exp(i m x), from each c by its m."""
    return sparse.diags(list(terms.values()), [-m for m in terms], (2 * reach + 1,) * 2, "csr")


def _densities(H: sparse.spmatrix, mass: int) -> tuple[np.ndarray, np.ndarray, object]:
    """Return the low non-zero eigenvalues, the density, and a solver for sources without mass."""
    values = eigs(H.tocsc(), 40, sigma=-0.01, v0=np.ones(H.shape[0]), return_eigenvectors=False)
    unit = sparse.eye(H.shape[0], 1, -mass)
    solve = splu((H + unit @ unit.T).tocsc()).solve
    return (
        lowest(np.delete(values, np.abs(values).argmin())),
        solve(unit.toarray()[:, 0] + 0j),
        solve,
    )


def _kramers(gamma: float, T: float, force: dict, rough: bool) -> Reference:
    """Brinkman's hierarchy: the density is a Maxwellian times Hermite polynomials and waves."""
    count, reach = (130, 30) if rough else (170, 38)
    if gamma > 0.3:
        count, reach = count // 2, reach - 8
    raising, slope = (
        sparse.diags(np.sqrt(np.arange(1, count)), -1),
        1j * np.arange(-reach, reach + 1),
    )
    v = np.sqrt(T) * (raising + raising.T)
    H = sparse.kron(v, sparse.diags(slope)) - sparse.kron(raising, _waves(reach, force)) / np.sqrt(
        T
    )
    H += sparse.kron(sparse.diags(gamma * np.arange(count)), sparse.eye(len(slope)))
    values, density, solve = _densities(H, reach)
    velocity = sparse.kron(v, sparse.eye(len(slope)))
    drift = (velocity @ density)[reach]
    diffusivity = (velocity @ solve(velocity @ density - drift * density))[reach]
    transport = {"drift": np.array([drift.real]), "diffusivity": np.array([[diffusivity.real]])}
    return Reference({"1-2": values}, transport)


def _sheared(theta: float, a: float, b: float, c: float, rough: bool) -> Reference:
    """The flow (a + sin y + b sin x, c cos x) on the torus, with noise along y alone."""
    reach = 36 if rough else 48
    unit, slope = sparse.eye(2 * reach + 1), sparse.diags(1j * np.arange(-reach, reach + 1))
    sine, cosine = _waves(reach, {1: -0.5j, -1: 0.5j}), _waves(reach, {1: 0.5 + 0j, -1: 0.5})
    H = sparse.kron(slope @ (a * unit + b * sine), unit) + sparse.kron(slope, sine)
    H += sparse.kron(c * cosine, slope) - theta * sparse.kron(unit, slope @ slope)
    return Reference({"1-2": _densities(H, H.shape[0] // 2)[0]})


def _chain_powers(U: str, theta: float, f: str, omegas: list[float], rough: bool) -> np.ndarray:
    """A chain of hopping rates on a line, extrapolated to zero spacing."""
    table = []
    for halvings in range(3):
        x = np.linspace(-5, 5, ((700 if rough else 1000) << halvings) + 1)
        V, h = evaluated(U, x=x) / theta, x[1] - x[0]
        x, V = x[V - V.min() < 90], V[V - V.min() < 90] - V.min()
        rates = theta / h**2 * np.exp(np.diff(V) / 2 * np.array([[-1], [1]]))
        diagonal, root = np.append(rates[0], 0) + np.append(0, rates[1]), np.exp(-V / 2)
        root /= np.linalg.norm(root)
        values = evaluated(f, x=x)
        source, beside = root * (values - root**2 @ values), np.full(len(x), -theta / h**2)
        bands = (np.array([beside, diagonal + 1j * (w or 1e-7), beside]) for w in omegas)
        table.append(
            np.array(
                [2 * (source @ scipy.linalg.solve_banded((1, 1), M, source)).real for M in bands]
            )
        )
    for order in 1, 2:
        table = [b + (b - a) / (4**order - 1) for a, b in pairwise(table)]
    return table[0]


def _linear_powers(A: np.ndarray, e: np.ndarray, omegas: list[float], _: bool) -> np.ndarray:
    responses = (np.linalg.solve(A + 1j * w * np.eye(len(A)), e.T)[0] for w in omegas)
    return np.array([2 * (np.abs(response) ** 2).sum() for response in responses])


def _mean_slopes(parts: list[tuple[str, str, str, float]], _: bool) -> np.ndarray:
    """Each part is U′, U″ and U with its Θ. Its exponent is the mean of -U″, in any coordinate."""
    x = np.linspace(-2 * np.pi, 2 * np.pi, 4000, endpoint=False)
    means = [
        -np.average(evaluated(curvature, u=x) + 0 * x, weights=np.exp(-evaluated(U, u=x) / theta))
        for _, curvature, U, theta in parts
    ]
    return np.sort(means)[::-1]


def _verdict(result, found, errors, references, tolerance: float, safety: float) -> Verdict:
    """The errors are in units of the largest value."""
    exact, rougher = references
    true, unit = np.abs(found - exact), np.abs(exact).max()
    is_off = (true > safety * errors + 2 * np.abs(exact - rougher) + 1e-12 * unit).any()
    breach = f"it is off by {true.max():.1e}" * bool(is_off and not result.warnings)
    is_resolved = bool((true < tolerance * np.abs(exact)).all())
    return Verdict(
        errors.max() / unit, true.max() / unit, bool(result.warnings), is_resolved, breach
    )


def _judge_powers(case: dict, references: list) -> Verdict:
    result = stsabc_mpi.spectrum(**case)
    return _verdict(result, result.powers, result.power_errors, references, 1e-6, SAFETY)


def _judge_exponents(case: dict, references: list) -> Verdict:
    result = stsabc_mpi.spectrum(**case)
    return _verdict(result, result.lyapunov_exponents, result.lyapunov_errors, references, 0.05, 4)


def _judge_lorenz(case: dict, references: list) -> Verdict:
    result = stsabc_mpi.spectrum(**case)
    found, error = np.array([result.growth_rate]), np.array([result.growth_rate_error or np.inf])
    return _verdict(result, found, error, references, 1e-5, SAFETY)


def _lorenz_reference(theta: float, rough: bool) -> np.ndarray:
    return np.array([LORENZ[theta][0] + rough * LORENZ[theta][1] / 2])


class _Draws(AxisDraws):
    def matrices(self, D: int, *, may_lack_noise: bool) -> tuple[np.ndarray, np.ndarray]:
        """A stable A that joins neighbouring axes, and the noise fields, maybe with inertia."""
        A, e = np.diag([self.between(0.7, 1.6) for _ in range(D)]), np.eye(D)
        for i in range(D - 1):
            A[i, i + 1], A[i + 1, i] = self.signed(0.9 / (D - 2)), self.signed(0.6 / (D - 2))
        if may_lack_noise and self.one_of(False, True):
            A[0], A[1, 0], e = -e[1], self.between(0.7, 2), e[1:]
        return (
            (A, e)
            if np.linalg.eigvals(A).real.min() > 0.25
            else self.matrices(D, may_lack_noise=may_lack_noise)
        )

    def linear_section(self, A: np.ndarray, e: np.ndarray) -> dict:
        origins = [self.one_of(0, 0, self.signed(50)) for _ in A]
        moved = [f"({name} - {origin})" for name, origin in zip(NAMES, origins, strict=False)]
        flow = [" + ".join(f"{-a}*{x}" for a, x in zip(row, moved, strict=True) if a) for row in A]
        return {
            "axes": dict.fromkeys(NAMES[: len(A)], "line"),
            "flow": flow,
            "noise": e.tolist(),
            "theta": 1,
        }

    def linear(self, D: int) -> Model:
        A, e = self.matrices(D, may_lack_noise=D < 5)
        grids = [{"tolerance": 1e-4}, {"K": round(self.between(6, 14))}, {"tolerance": 1e-6}, {}]
        degrees = {3: [[3], [2], [1], [0, 3]], 4: [[4], [3]]}.get(D, [[D]])
        cases = [
            (grid, {"degrees": self.one_of(*degrees), "count": self.one_of(2, 3)}, False)
            for grid in grids[: {3: 4, 4: 2}.get(D, 1)]
        ]
        return Model("linear flows", self.linear_section(A, e), cases, partial(_linear_spectra, A))

    def many(self, D: int) -> Model:
        line = partial(self.segment, open_ends=2, is_plain=True)
        parts = [line(), *(self.one_of(line, self.circle)() for _ in range(2))]
        parts += [self.circle() for _ in range(D - 3)]
        model = self.product("products under a cut-off", parts)
        grids = [{"tolerance": 1e-4}, {"K": round(self.between(10, 22))}]
        solvers = (
            {"degrees": self.one_of([D], [D], [2 if D == 3 else D]), "count": 2} for _ in grids
        )
        return replace(model, cases=[(*case, False) for case in zip(grids, solvers, strict=True)])

    def cases(self, dimension: int, most: int) -> list[tuple[dict, dict, bool]]:
        grids = {}, {"tolerance": 1e-4}, {"K": round(self.between(12, 50))}
        return [
            (grid, {"degrees": [dimension], "count": self.one_of(2, most)}, False) for grid in grids
        ]

    def inertia(self) -> Model:
        gamma, T, tilt, ripple = (
            self.between(0.04, 4),
            self.between(0.4, 1.5),
            self.signed(0.3),
            self.signed(0.3),
        )
        tilt = round(tilt * min(gamma, 1), 4)
        flow = ["v", f"-{gamma}*v - sin(x) + {ripple}*cos(2*x) + {tilt}"]
        section = {
            "axes": {"x": "periodic", "v": "line"},
            "flow": flow,
            "noise": [[0, 1]],
            "theta": gamma * T,
        }
        force = {0: tilt + 0j, 1: 0.5j, -1: -0.5j, 2: ripple / 2, -2: ripple / 2}
        cases = [(grid, solver, True) for grid, solver, _ in self.cases(2, 3)]
        return Model("inertia", section, cases, partial(_kramers, gamma, T, force))

    def noise_on_one_circle(self) -> Model:
        theta, a, b, c = self.between(0.3, 1), self.signed(0.3), self.signed(0.3), self.signed(0.5)
        flow = [f"{a} + sin(y) + {b}*sin(x)", f"{c}*cos(x)"]
        section = {"flow": flow, "noise": [[0, 1]], "theta": theta}
        return Model(
            "noise on one circle", section, self.cases(2, 3), partial(_sheared, theta, a, b, c)
        )

    def powers(self) -> Judged:
        omegas = [0, *(self.between(0.01, 30) for _ in range(4))]
        if self.one_of(True, True, False):
            U, theta = (
                f"x^4/4 - {self.between(0.2, 1.5)}*x^2/2 + {self.signed(0.2)}*x",
                self.between(0.08, 1),
            )
            f = self.one_of("x", "x^2", "tanh(4*x)", "exp(x)", "cos(3*x)")
            section = {"axes": {"x": "line"}, "potential": U, "theta": theta}
            reference = partial(_chain_powers, U, theta, f, omegas)
        else:
            A, e = self.matrices(self.one_of(3, 3, 4), may_lack_noise=True)
            section, f, reference = (
                self.linear_section(A, e),
                "x",
                partial(_linear_powers, A, e, omegas),
            )
        output = {"power_spectrum": {"of": f, "frequencies": omegas}}
        grids = {"tolerance": self.one_of(1e-4, 1e-7)}, {"K": round(self.between(8, 24))}
        cases = [{"model": section, "grid": grid, "output": output} for grid in grids]
        return Judged("power spectra", cases, reference, _judge_powers)

    def exponents(self) -> Judged:
        """One or two wells side by side. Each is seen in a coordinate whose noise may vary."""
        axes, flow, noise, parts = {}, [], [], []
        for i, name in enumerate(NAMES[: self.one_of(1, 1, 2)]):
            theta, a = self.between(0.3, 1), self.between(0.5, 1.5)
            is_line = self.one_of(True, False)
            terms = (f"u^3 - {a}*u", f"3*u^2 - {a}", f"u^4/4 - {a}*u^2/2")
            parts.append(
                (*(terms if is_line else (f"{a}*sin(u)", f"{a}*cos(u)", f"-{a}*cos(u)")), theta)
            )
            bend = self.one_of(0, 0.3)
            u, slope = f"({name} + {bend}*sin({name}))", f"(1 + {bend}*cos({name}))"
            axes[name] = "line" if is_line else "periodic"
            flow.append(f"-({parts[-1][0].replace('u', u)})/{slope}")
            noise.append((i, f"sqrt({theta})/{slope}" if bend else f"sqrt({theta})"))
        fields = [[text if j == i else 0 for j in range(len(axes))] for i, text in noise]
        section = {"axes": axes, "flow": flow, "noise": fields, "theta": 1}
        case = {"model": section, "output": {"lyapunov": {"tolerance": 1e-2}}}
        return Judged("Lyapunov exponents", [case], partial(_mean_slopes, parts), _judge_exponents)

    def lorenz(self) -> Judged:
        theta = self.one_of(*LORENZ)
        grids = {"K": round(self.between(16, 50))}, {"tolerance": self.one_of(1e-3, 1e-4, 1e-5)}
        model, solver = {"flow": "lorenz", "theta": theta}, {"degrees": [2], "count": 1}
        cases = [{"model": model, "grid": grid, "solver": solver} for grid in grids]
        return Judged("Lorenz's system", cases, partial(_lorenz_reference, theta), _judge_lorenz)


def chaos_models(seed: int, *, quick: bool = False) -> Iterator[Model | Judged]:
    draws = _Draws(seed + 1)
    families = [
        (12, draws.inertia),
        (4, draws.noise_on_one_circle),
        (8, partial(draws.linear, 3)),
        (6, partial(draws.many, 3)),
        (16, draws.powers),
        (10, draws.exponents),
        (4, draws.lorenz),
    ]
    slow = [(4, partial(draws.linear, 4)), (2, partial(draws.many, 4))]
    slow += [(1, partial(draws.linear, D)) for D in (5, 6)]
    for count, draw in families + slow * (not quick):
        for _ in range(1 if quick else count):
            model = draw()
            first = int(quick and model.family == "inertia")  # its first case has eight digits
            yield replace(model, cases=model.cases[first : first + 1 if quick else None])
