"""Compressed snapshots of the thesis's problems, and spgl1 at its best on them."""

import time
import warnings
from functools import partial

import numpy as np
import spgl1
from mpi4py import MPI

import hvrecovery as hv
from hvrecovery.hilbert.compression import compress
from hvrecovery.inputs.designs import random_points
from hvrecovery.sampling.sampler import Sampler


def recovery_problem(make, mesh, samples, order):
    """The weighted sampling matrix, and coordinates of norm 1."""
    sampler = Sampler(partial(make, mesh=mesh), MPI.COMM_SELF)
    sampler.prepare(samples)
    points = random_points(sampler.inputs, samples)
    data = compress(sampler.solve(points).outputs["u"]).coordinates
    basis = hv.Basis(sampler.inputs, hv.total_degree(len(sampler.inputs), order))
    return basis(points) / (basis.peaks() * np.sqrt(samples)), data / np.linalg.norm(data)


def gap(A, U, eta, C):
    """The relative duality gap. Peers may break the constraint by 0.1%."""
    residual = U - A @ C
    misfit, size = np.linalg.norm(residual), np.linalg.norm(C, axis=1).sum()
    if misfit > 1.001 * eta or size == 0:
        return np.inf
    longest = np.linalg.norm(A.T @ residual, axis=1).max()
    return 1 - (np.vdot(U, residual) - eta * misfit) / (longest * size)


def spgl1_seconds(A, U, eta, target, limit):
    """The time until spg_mmv first visits a point with that gap, at the best scale of the data.

    The clock stands still while points are checked. The result is `limit` if none gets there.
    """
    project = spgl1.spgl1.__globals__["_norm_l12_project"]
    best = limit
    for scale in (1e2, 1, 1e4):
        start = time.perf_counter()

        def watched(groups, x, weights, tau, scale=scale):
            nonlocal start, best
            x = project(groups, x, weights, tau)
            spent = time.perf_counter() - start
            if spent > best or gap(A, U, eta, x.reshape(-1, groups) / scale) <= target:
                best = min(best, spent)
                raise StopIteration
            start = time.perf_counter() - spent
            return x

        with warnings.catch_warnings(action="ignore"):
            try:
                tight = {"opt_tol": 1e-12, "dec_tol": 1e-4, "iter_lim": 10**5}
                spgl1.spg_mmv(A, scale * U, scale * eta, project=watched, **tight)
            except StopIteration:
                continue
    return best
