"""Problems with known probabilities. Each is a function of (n, d) points that fails below 0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import integrate, stats

import hvrecovery as hv


@dataclass(frozen=True)
class Case:
    function: Callable
    laws: list
    probability: float
    budget: int

    def model(self):
        return hv.Model(lambda y: self.function(y[None])[0], self.laws)


def normals(count):
    return [hv.Normal(0, 1)] * count


def four_branches(x):
    across, along = x[:, 0] - x[:, 1], (x[:, 0] + x[:, 1]) / np.sqrt(2)
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 7 / np.sqrt(2) - np.abs(across))


def oscillator(x):
    """Two damped masses under white noise, from Dubourg's thesis."""
    mass, mass_s, spring, spring_s, damping, damping_s, noise, capacity = x.T
    omega, omega_s = np.sqrt(spring / mass), np.sqrt(spring_s / mass_s)
    omega_a, damping_a = (omega + omega_s) / 2, (damping + damping_s) / 2
    tuning = (omega - omega_s) / omega_a
    coupling = damping * damping_s * (4 * damping_a**2 + tuning**2) + mass_s / mass * damping_a**2
    square = np.pi * noise / (4 * damping_s * omega_s**3) * damping_a * damping_s / coupling
    square *= (damping * omega**3 + damping_s * omega_s**3) * omega / (4 * damping_a * omega_a**4)
    return capacity - 3 * spring_s * np.sqrt(square)


OSCILLATOR = [
    (1.5, 0.1),
    (0.01, 0.1),
    (1, 0.2),
    (0.01, 0.2),
    (0.05, 0.4),
    (0.02, 0.5),
    (100, 0.1),
    (21.5, 0.1),
]
CELLS = (np.arange(512) + 0.5) / 512


@cache
def field_modes():
    values, vectors = np.linalg.eigh(np.exp(-np.abs(CELLS[:, None] - CELLS) / 0.01))
    return (vectors * np.sqrt(values))[:, ::-1][:, :150].T


def diffusion(x):
    """0.535 − u(1), where −(a u′)′ = 1 and a is a log-normal field."""
    variance = np.log(1.01)
    resistance = np.exp(variance / 2 - np.sqrt(variance) * x @ field_modes())
    return 0.535 - resistance @ (1 - CELLS) / len(CELLS)


CASES = {
    "four branches": Case(four_branches, normals(2), 2.2228e-3, 200),
    "sum of ten": Case(
        lambda x: 5 * np.sqrt(10) - x.sum(axis=1), normals(10), stats.norm.sf(5), 60
    ),
    "oscillator": Case(
        oscillator, [hv.LogNormal(mean=m, std=m * c) for m, c in OSCILLATOR], 4.42e-5, 700
    ),
    "diffusion": Case(diffusion, normals(150), 1.62e-4, 600),
}


def two_planes(x):
    first, second = (part.sum(axis=1) / np.sqrt(part.shape[1]) for part in np.split(x, 2, axis=1))
    return np.minimum(3.5 - first, 2 * (3.7 - second))


def _over_one_normal(chance):
    return integrate.quad(lambda z: stats.norm.pdf(z) * chance(z), -9, 9, limit=400)[0]


#: Further shapes, which no setting was chosen for.
OTHERS = {
    "two planes in 20": Case(
        two_planes, normals(20), 1 - stats.norm.cdf(3.5) * stats.norm.cdf(3.7), 500
    ),
    "hidden branch": Case(
        lambda x: np.minimum(3.8 - x[:, 0], 6 * (3.6 + x[:, 1])),
        normals(3),
        1 - stats.norm.cdf(3.8) * stats.norm.cdf(3.6),
        300,
    ),
    "sphere": Case(lambda x: 30 - np.sum(x**2, axis=1), normals(6), stats.chi2(6).sf(30), 300),
    "wavy": Case(
        lambda x: 4 + 0.5 * np.sin(3 * x[:, 0]) - x[:, 1],
        normals(2),
        _over_one_normal(lambda z: stats.norm.sf(4 + 0.5 * np.sin(3 * z))),
        200,
    ),
    "jump": Case(
        lambda x: 4.2 - x[:, 0] - (x[:, 1] > 1),
        normals(4),
        _over_one_normal(lambda z: stats.norm.sf(4.2 - (z > 1))),
        300,
    ),
    "uniform corner": Case(
        lambda x: x.sum(axis=1) - 0.3, [hv.Uniform(0, 1)] * 5, 0.3**5 / 120, 200
    ),
    "gamma sum": Case(lambda x: 35 - x.sum(axis=1), [hv.Gamma(2)] * 6, stats.gamma(12).sf(35), 200),
    "parallel": Case(lambda x: np.max(2 - x, axis=1), normals(3), stats.norm.sf(2) ** 3, 300),
}
