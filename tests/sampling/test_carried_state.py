"""A model that remembers its samples is refused, and a noisy one is not."""

import numpy as np
import pytest

import hvrecovery as hv

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
LAWS = [hv.Uniform(1, 2)]
TURN = 0.9 * np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
STEPS = {
    "a stepper": lambda x, y: 0.37 * x + 0.63 * y,
    "a slow one": lambda x, y: 0.999 * x + 0.01 * y,
    "one that rings": lambda x, y: TURN @ x + [y, 0],
    "a nonlinear one": lambda x, y: x + 0.5 * (y - x**3 / 4),
    "a sum": lambda x, y: x + y,
    "a clock": lambda x, y: x + 1,
    "a running maximum": lambda x, y: np.maximum(x, y),
    "the last input": lambda x, y: np.array([x[1], y]),
}
NOISES = {
    "normal": lambda random: random.normal(),
    "faint": lambda random: 1e-3 * random.normal(),
    "skewed": lambda random: random.lognormal(),
    "a field": lambda random: random.normal(size=20),
}


def stateful(step, noise=0.0):
    x, random = np.zeros(2), np.random.default_rng(0)

    def solve(y):
        x[:] = step(x, y[0])
        return x[0] + noise * random.normal()

    return hv.Model(solve, LAWS)


@pytest.mark.parametrize("kind", STEPS)
def test_carried_state_is_refused(kind):
    with pytest.raises(hv.InputError, match="carries state"):
        hv.monte_carlo(stateful(STEPS[kind]), samples=50)


def test_faint_noise_hides_no_state():
    with pytest.raises(hv.InputError, match="carries state"):
        hv.monte_carlo(stateful(STEPS["a stepper"], 1e-4), samples=50)


@pytest.mark.ranks(1, 2, 3)
def test_its_solves_stay_out_of_the_store(comm, shared_path, monkeypatch):
    monkeypatch.setattr("hvrecovery.store.store.LONG_SOLVE", 0)  # so that each is written
    for samples in (2, 40):  # one rank of three has none
        with pytest.raises(hv.InputError, match="carries state"):
            hv.monte_carlo(stateful(STEPS["a sum"]), samples=samples, store=shared_path, comm=comm)
        comm.Barrier()
        assert not list(shared_path.glob("*.h5"))


@pytest.mark.parametrize("kind", [*NOISES, "a count", "a flag"])
def test_noise_is_no_state(kind):
    random = np.random.default_rng(0)
    solves = {
        "a count": lambda y: random.poisson(y[0] / 4),
        "a flag": lambda y: float(random.random() < y[0] / 10),
    }
    model = hv.Model(solves.get(kind, lambda y: y[0] + NOISES[kind](random)), LAWS)
    for seed in range(40):
        assert hv.monte_carlo(model, samples=10, seed=seed).info["samples"] == 10


def test_a_first_guess_from_the_last_sample_is_harmless_and_the_check_costs_one_solve():
    guess, calls = [1.0], []

    def solve(y):
        calls.append(y)
        while abs(guess[0] ** 2 - y[0]) > 1e-4:
            guess[0] += 0.2 * (y[0] - guess[0] ** 2)
        return guess[0]

    s = hv.recover(hv.Model(solve, LAWS), samples=30)
    assert s.mean() == pytest.approx(2 / 3 * (2**1.5 - 1), rel=1e-4)
    assert len(calls) == 1 + 30 + 1
