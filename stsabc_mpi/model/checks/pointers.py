"""Advice for a user who has typed an unknown name, on the key that was probably meant."""

from stsabc_mpi.model.resolution import SIZE_NAMES

TIME_NAMES = "t", "time"
ABOUT_TIME = "For a flow that depends on time, write t in its formulas and give model.period"
_FILES = "Give a file as the flow or the potential, as in `flow: {file: u.h5}`"
# Each key lists names, in lower case, and its value is the advice to a user who has typed one.
_POINTERS = {
    "eta η kappa κ nu ν d theta θ diffusivity diffusion resistivity temperature": (
        "If it is the diffusivity, give it as model.theta or model.eta in place of Rm, or scan that"
    ),
    "beta β inverse_temperature": "If it is the inverse temperature 1/Θ, give it as model.Rm",
    "sigma σ": "If it is the amplitude of the noise, give σ²/2 as model.theta",
    "rm r_m re re_m rem pe peclet reynolds": (
        "If it is the Reynolds or Péclet number, give it as model.Rm, or scan over Rm"
    ),
    "k kx ky kz k_x k_y k_z wavenumber wavevector bloch": (
        "If it is a wavenumber, it belongs in model.wavenumber, as in [0, 0, 0.5] or [0, 0, k]"
    ),
    "l lx ly lz l_x l_y l_z box side sides length domain": (
        "If it is a side, it belongs in model.box"
    ),
    "wall walls boundary boundaries bc boundary_conditions": (
        "Walls belong to an axis, as in `axes: {x: {from: 0, to: 1, walls: reflecting}}`"
    ),
    "n nx resolution": f"If it is the grid's size, that is grid.{' or grid.'.join(SIZE_NAMES)}",
    "velocity drift force": "If it is the drift, give its components as model.flow",
    "psi ψ streamfunction": "If it is the stream function, give it as model.stream_function",
    "wavelength wavelengths lambda λ": "If it is a wavelength, model.wavenumber takes 2π over it",
    "minimum minima minimise minimize": "Only maxima of the growth rate can be located",
    "step steps": "A range has no step. Give the number of its values as count",
    "omega ω period time_dependent": ABOUT_TIME,
    "file path data flow_file velocity_file": _FILES,
}


# These words have a meaning of their own, and so are never taken for a misspelt key.
_OTHER_WORDS = (
    "alpha gamma delta epsilon zeta theta iota kappa lambda mu xi rho tau phi chi "
    "diffusive sparse symmetric asymmetry antisymmetry transpose transform bases bias "
    "model nodes flux noisy stream interpolation derivation parametric direction scalar"
)


def pointer_for(name: str) -> str | None:
    """Return advice on where the quantity that this name usually means belongs, or None."""
    word = name.strip().lower().replace("-", "_")
    if name in TIME_NAMES:
        return ABOUT_TIME
    return next((pointer for names, pointer in _POINTERS.items() if word in names.split()), None)


def has_own_meaning(name: str) -> bool:
    """Return True for a word of the field, which is no misspelling of a similar name."""
    return bool(pointer_for(name)) or name.strip().lower() in _OTHER_WORDS.split()
