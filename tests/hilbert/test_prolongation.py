import numpy as np
import pytest
from scipy.spatial import Delaunay

import hvrecovery as hv
from hvrecovery.hilbert.inner import inner_product
from hvrecovery.hilbert.prolongation import Prolongation
from hvrecovery.hilbert.space import Axis, Space


def scattered_mesh(count, dimension, seed):
    """Of the unit cube."""
    corners = np.indices([2] * dimension).reshape(dimension, -1).T
    nodes = np.vstack([corners, np.random.default_rng(seed).random((count, dimension))])
    return hv.Geometry(nodes, Delaunay(nodes).simplices)


def disc(sides, hole=0.0):
    rings = np.linspace(hole, 1, sides // 4 + 1)[hole == 0 :]
    angles = 2 * np.pi * np.arange(sides) / sides
    nodes = np.vstack([r * np.column_stack([np.cos(angles), np.sin(angles)]) for r in rings])
    cells = Delaunay(nodes).simplices
    return hv.Geometry(nodes, cells[np.linalg.norm(nodes[cells].mean(axis=1), axis=1) > hole])


def space(shape, geometry=None, **more):
    return Space(inner_product(None, int(np.prod(shape))), shape, geometry, **more)


def on_mesh(geometry):
    return space((len(geometry.coordinates),), geometry)


def prolonged(field, coarse, fine):
    return Prolongation(coarse, fine)(field.reshape(1, -1), coarse, fine)[0]


@pytest.mark.parametrize(("dimension", "seed"), [(2, 0), (2, 1), (3, 2)])
def test_a_series_of_vectors_that_is_linear_in_time_and_space_is_kept(dimension, seed):
    slopes = np.random.default_rng(seed).standard_normal((dimension, 2))

    def level(count, times):
        mesh = scattered_mesh(count, dimension, seed + count)
        field = (1 + times[:, None, None]) * (mesh.coordinates @ slopes)
        return field, space(field.shape, mesh, series=True, axes=(Axis("time", times, 0),))

    field, coarse = level(30, np.array([0.5, 1.0]))
    exact, fine = level(200, np.arange(1, 6) / 5)
    assert prolonged(field, coarse, fine) == pytest.approx(exact.ravel())


def test_a_coarse_boundary_passes_and_another_domain_does_not():
    coarse, fine = disc(8), disc(64)
    found = prolonged(coarse.coordinates[:, 0], on_mesh(coarse), on_mesh(fine))
    assert found == pytest.approx(fine.coordinates[:, 0], abs=0.1)
    stretched = hv.Geometry(fine.coordinates * [1.3, 1], fine.cells)
    with pytest.raises(hv.InputError, match=r"domains differ.*of the finer mesh lies"):
        Prolongation(on_mesh(coarse), on_mesh(stretched))
    with pytest.raises(hv.InputError, match=r"domains differ.*of the coarser mesh lies"):
        Prolongation(on_mesh(disc(32)), on_mesh(disc(64, hole=0.3)))


def test_values_are_matched_by_their_labels():
    def labelled(*labels):
        return space((3,), axes=(Axis("well", np.array(labels), 0),))

    assert list(prolonged(np.arange(3.0), labelled(*"abc"), labelled(*"cab"))) == [2, 0, 1]
    with pytest.raises(hv.InputError, match="only one of the two has c, d"):
        Prolongation(labelled(*"abc"), labelled(*"abd"))


def test_a_masked_value_gives_its_weight_to_its_neighbours():
    coarse, fine = (space((n,), axes=(Axis("x", np.linspace(0, 1, n), 0),)) for n in (3, 5))
    masked = coarse.without(np.array([False, False, True]))
    found = Prolongation(coarse, fine)(np.array([[1.0, 3.0]]), masked, fine)
    assert list(found[0]) == [1, 2, 3, 3, 0]
