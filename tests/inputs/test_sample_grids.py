"""Components on grids of their own, planes, edges of cells, and our own modes and snapshots."""

from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from inputs.fields import (
    assert_read,
    axes,
    flow,
    force,
    on_grid,
    point_of,
    potential,
    refusal,
    surface,
    surface_flow,
    surface_force,
    swirl,
    values,
)
from numpy import cos, pi

import stsabc_mpi
from stsabc_mpi._api.solving import study_of
from stsabc_mpi.model.vector_fields import sample
from stsabc_mpi.tasks.evolution.initial import initial_field
from stsabc_mpi.tasks.evolution.request import Evolve

from command import stsabc
from points import generic_angles

pytestmark = [pytest.mark.every_case, pytest.mark.usefixtures("in_own_folder")]


def on_faces(field=swirl, first=0, extra=0, counts=(8, 10, 12)):
    """Return each component with its own coordinates. The centres lie half a step in."""
    faces, centres = axes(first, extra, counts), axes(0.5, 0, counts)
    grids = [[faces[n] if n == own else centres[n] for n in range(3)] for own in range(3)]
    return [(on_grid(field, *grid)[own], grid) for own, grid in enumerate(grids)]


def staggered(face="{}h", centre="{}", orders=("zyx",) * 3, side=2 * pi, **grid):
    arrays = {}
    for name, own, (part, along), order in zip("uvw", "xyz", on_faces(**grid), orders, strict=True):
        labels = {a: (face if a == own else centre).format(a) for a in "xyz"}
        places = [(labels[a], side / (2 * pi) * x) for a, x in zip("xyz", along, strict=True)]
        arrays[name] = xarray.DataArray(part, places).transpose(*map(labels.get, order))
    return xarray.Dataset(arrays)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"first": 1, "face": "{}_face", "centre": "{}_centre"},
        {"extra": 1, "face": "{}F", "centre": "{}C"},
        {"extra": 1, "side": 1, "field": flow},
        {"extra": 1, "orders": ("zyx", "xyz", "yzx")},
        {"extra": 1, "face": "dimension of faces {}", "centre": "dimension of cells {}"},
    ],
)
def test_each_component_has_its_own_coordinates(layout, engine):
    staggered(**layout).to_netcdf("u.nc", engine=engine)
    assert_read(layout.get("field", swirl), side=layout.get("side", 2 * pi), flow="u.nc")


@pytest.mark.parametrize("keys", [{}, {"axes": "zyx"}])
def test_components_in_orders_of_their_own(keys):
    x, y, z = axes(counts=[8] * 3)
    u, v, w = (xarray.DataArray(a, [("x", x), ("y", y), ("z", z)]) for a in values(x, y, z))
    falling = w.rename(y="y_w").isel(y_w=slice(None, None, -1))
    parts = {"u": u.T, "v": v, "w": falling.transpose("y_w", "z", "x")}
    xarray.Dataset(parts).to_netcdf("u.nc", engine="h5netcdf")
    assert_read(flow, flow={"file": "u.nc", **keys})


def test_components_that_lack_the_axes_on_which_they_do_not_depend():
    x, y, z = axes(counts=[8] * 3)
    u, v, w = values(x, y, z)
    parts = {"u": (("y", "z"), u[0]), "v": (("z", "x"), v[:, 0].T), "w": (("x", "y"), w[..., 0])}
    xarray.Dataset(parts, {"x": x, "y": y, "z": z}).to_netcdf("u.nc", engine="scipy")
    assert_read(flow, flow="u.nc")


@pytest.mark.parametrize("given", [[], ["centres"], ["faces"], ["centres", "faces"]])
def test_plain_arrays_with_one_more_face(given):
    arrays = {name: part.T for name, (part, _) in zip("uvw", on_faces(extra=1), strict=True)}
    for kind, suffix in zip(given, ["", "f"], strict=False):
        lines = axes(0.5) if kind == "centres" else axes(extra=1)
        arrays |= {a + suffix: x for a, x in zip("xyz", lines, strict=True)}
    np.savez("u.npz", **arrays)
    assert "staggered" in assert_read(swirl, flow="u.npz").description


@pytest.mark.parametrize(("faces", "first"), [("lower", 0), ("upper", 1)])
def test_staggering_that_the_file_does_not_state(faces, first):
    np.save("u.npy", [part for part, _ in on_faces(first=first)])
    keys = {"file": "u.npy", "axes": "xyz"}
    assert (
        f"solenoidal with `faces: {faces}`"
        in point_of(flow=keys).sde.equation.samples[0].warnings[0]
    )
    assert_read(swirl, flow=keys | {"faces": faces})


def test_two_sets_of_coordinates_without_owners_draw_a_warning():
    (x,), (xh,) = axes(counts=[8]), axes(0.5, counts=[8])
    np.savez("U.npz", U=potential(x), x=x, xh=xh)
    assert_read(force, warning="whether xh belongs to them", potential="U.npz")


def test_staggered_dimensions_without_coordinates():
    dataset = staggered()
    dataset.drop_vars(dataset.coords).to_netcdf("u.nc", engine="scipy")
    assert "which lack coordinates" in point_of(flow="u.nc").sde.equation.samples[0].warnings[0]
    assert_read(swirl, flow={"file": "u.nc", "faces": "lower"})


def test_faces_that_are_not_periodic_are_refused():
    dataset = staggered(extra=1)
    dataset["u"][..., -1] += 0.1
    assert "the last faces do not repeat the first" in refusal(flow=dataset)
    dataset = staggered()
    assert "different shapes or steps" in refusal(flow=dataset.assign_coords(xh=2 * dataset.xh))


def test_the_api_keeps_the_axes_of_labelled_arrays():
    dataset = staggered(extra=1)
    assert_read(swirl, flow=dataset)
    assert_read(swirl, flow=[dataset.u, dataset.v, dataset.w])
    assert_read(swirl, flow=[part for part, _ in on_faces(extra=1)])
    x, y, z = axes(0.5)
    stacked = xarray.DataArray(values(x, y, z), [("c", [*"uvw"]), ("x", x), ("y", y), ("z", z)])
    assert_read(flow, flow=stacked.isel(c=[2, 0, 1]).transpose("z", "c", "x", "y"))
    series = xarray.DataArray(potential(x), [("phi", x)], name="F").to_series()
    assert_read(force, potential=series)
    assert_read(force, potential=series.reset_index())
    assert "masked" in refusal(flow=[np.ma.masked_greater(part, 2) for part in values()])
    assert (
        "look like a table"
        in point_of(potential=np.c_[x, potential(x)]).sde.equation.samples[0].warnings[0]
    )


def dedalus(order, lines, **tasks):
    """The arrays are given on the axes in alphabetical order, with their components first."""
    places = [sorted(order).index(a) for a in order]
    with h5py.File("s.h5", "w") as file:
        file["tasks/E"] = np.ones((2, *[1] * len(order)))
        for dimension, label in zip(file["tasks/E"].dims, ["t", *["constant"] * 3], strict=False):
            dimension.label = label
        for a, place in zip(order, places, strict=True):
            file[f"scales/{a}_hash"] = lines[place]
            file[f"scales/{a}_hash"].make_scale(a)
        for name, array in tasks.items():
            is_vector = array.ndim > len(order)
            stored = (
                [array[n].transpose(places) for n in places]
                if is_vector
                else array.transpose(places)
            )
            task = file.create_dataset(f"tasks/{name}", data=[np.zeros_like(stored), stored])
            task.attrs["grid_space"], task.dims[0].label = [True] * len(order), "t"
            for n, a in enumerate(order, start=1 + is_vector):
                task.dims[n].label = a
                task.dims[n].attach_scale(file[f"scales/{a}_hash"])
    return {"file": "s.h5", "index": -1}


@pytest.mark.parametrize("order", list(map("".join, permutations("xyz"))))
def test_components_of_dedalus_follow_its_axes(order):
    assert_read(flow, flow=dedalus(order, axes(), u=values()))


@pytest.mark.parametrize("order", ["xz", "zx", "yz", "yx"])
def test_two_axes_are_a_plane(order):
    lines = axes(counts=(8, 10))
    keys = dedalus(order, lines, psi=on_grid(surface, *lines), u=on_grid(surface_flow, *lines))
    assert_read(surface_flow, stream_function=keys)
    assert_read(surface_flow, flow=keys)
    assert_read(surface_force, potential=keys)
    evolve = {"degree": 0, "initial": keys, "times": [1]}
    study = study_of({"flow": keys, "Rm": 1}, {"K": 4}, None, evolve=evolve)
    state = sample(initial_field(study.base.sde, study.outputs.get(Evolve).initial))[0]
    np.testing.assert_allclose(state, surface(*generic_angles(2)), atol=1e-12)


@pytest.mark.parametrize("rest", [{"flow": [0, 0, 0]}, {"box": ["2*pi"] * 3}])
def test_a_potential_on_two_of_three_axes_keeps_them(rest):
    def expected(x, y, z):
        return np.insert(surface_force(x, z), 1, 0, axis=0)

    lines = axes(counts=(8, 10))
    assert_read(expected, potential=dedalus("zx", lines, U=on_grid(surface, *lines)), **rest)


def test_planes_of_other_formats():
    x, z = axes(counts=(8, 10))
    u, w = on_grid(surface_flow, x, z)
    dataset = xarray.Dataset({"u": (("z", "x"), u.T), "w": (("z", "x"), w.T)}, {"x": x, "z": z})
    dataset.to_netcdf("u.nc", engine="scipy")
    assert_read(surface_flow, flow="u.nc")
    np.savez("psi.npz", psi=on_grid(surface, x, z).T, x=x, z=z)
    assert_read(surface_flow, stream_function="psi.npz")


@pytest.mark.parametrize("name", ["x", "xedges", "bin_edges"])
def test_edges_give_the_box(name):
    (centres,) = axes(0.5, counts=[64])
    np.savez("U.npz", U=potential(centres), **{name: np.linspace(0, 1, 65)})
    assert_read(lambda x: 2 * pi * np.array(force(x)), side=1, potential="U.npz")


def test_edges_in_two_dimensions_also_give_the_order():
    x, y = axes(extra=1, counts=(8, 9))
    U = on_grid(surface, *axes(0.5, counts=(8, 9)))
    np.savez("U.npz", H=U, xedges=x, yedges=y)
    assert_read(surface_force, potential="U.npz")
    X, Y = np.meshgrid(x, y)
    scipy.io.savemat("U.mat", {"X": X, "Y": Y, "Z": U.T})
    assert_read(surface_force, potential="U.mat")


def test_an_array_named_y_may_hold_the_values():
    (x,) = axes(counts=[16])
    np.savez("U.npz", x=x, y=potential(x), yerr=0.1 + cos(x) / 20)
    assert_read(force, potential="U.npz")


@pytest.mark.parametrize("others", [{"x": np.arange(20.0)}, {"s": np.arange(16) / 16}])
def test_coordinates_that_are_left_unused_draw_a_warning(others):
    np.savez("U.npz", U=potential(*axes(counts=[16])), **others)
    keys = {"file": "U.npz", "dataset": "U"}
    assert_read(force, warning="is not taken for their coordinates", potential=keys)


def test_a_staggered_file_has_the_growth_rate_of_its_formula():
    staggered().to_netcdf("u.nc", engine="h5netcdf")
    Path("in.yaml").write_text(
        "model: {flow: u.nc, Rm: 4}\ngrid: {K: 4}\nsolver: {degrees: 2, count: 1}"
    )
    stsabc("run", "in.yaml", ranks=2)
    typed = [
        "sin(z) + 1.2*cos(y + 1) + sin(x + y)",
        "sin(x) + cos(z) + sin(y + z) - sin(x + y)",
        "1.2*sin(y + 1) + cos(2*x) - sin(y + z)",
    ]
    expected = stsabc_mpi.spectrum({"flow": typed, "Rm": 4}, {"K": 4}, {"degrees": 2, "count": 1})
    (found,) = stsabc_mpi.load("results/in")
    assert found.growth_rate == pytest.approx(expected.growth_rate, abs=1e-9)


@pytest.mark.parametrize("grid", [{"N": 6}, {"K": 3}])
@pytest.mark.parametrize(("dimension", "degree"), [(3, 2), (3, 1), (3, 0), (2, 1), (2, 2), (1, 0)])
def test_our_modes_and_snapshots_read_back_exactly(grid, dimension, degree):
    """Each stored value is met at its own place. The state is even about a wall, as ghosts are."""
    waves = [f"cos(2*pi*{a}/{side})" for a, side in zip("xyz", (3, 4, 5), strict=True)][:dimension]
    model = {"flow": waves[::-1], "box": [3, 4, 5][:dimension], "Rm": 1}
    is_vector = 0 < degree < dimension
    initial = [f"{n} + {'*'.join(waves)}" for n in range(dimension if is_vector else 1)]
    evolve = {"degree": degree, "initial": initial, "times": [0, 0.1], "snapshots": True}
    solver = {"degrees": degree, "count": 1}
    sections = {"model": model, "grid": grid, "solver": solver, "output": {"modes": 1}}
    Path("in.yaml").write_text(str({**sections, "evolve": evolve}))
    stsabc("run", "in.yaml")

    (snapshots,), (modes,) = (
        Path("results/in", kind).glob("*.h5") for kind in ("snapshots", "modes")
    )
    for path, stem, part, keys in [
        (snapshots, "state", "", {"index": 0}),
        (snapshots, "state", "", {"index": 1}),
        (modes, f"degree{degree}_mode0", "_re", {"dataset": f"degree{degree}_mode0_re"}),
    ]:
        study = study_of(model, grid, None, evolve=evolve | {"initial": {"file": path, **keys}})
        field = initial_field(study.base.sde, study.outputs.get(Evolve).initial)
        with xarray.open_dataset(path, engine="h5netcdf") as dataset:
            for n, suffix in enumerate(["_x", "_y", "_z"][:dimension] if is_vector else [""]):
                stored = dataset[stem + suffix + part]
                stored = (stored[keys["index"]] if "index" in keys else stored).T
                angles = [
                    2 * pi / L * stored[d].values
                    for d, L in zip(stored.dims, model["box"], strict=True)
                ]
                np.testing.assert_allclose(field.at_angles(n, *np.ix_(*angles)), stored, atol=1e-12)
