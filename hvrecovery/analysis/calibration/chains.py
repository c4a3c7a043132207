"""Draws from a posterior by Markov chains, which emcee runs.

The chains, or *walkers*, form a few ensembles. Each ensemble has random numbers of its own and runs
on one rank, so the draws do not depend on the number of ranks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import emcee
import numpy as np
from arviz_stats.base import array_stats
from numpy.random import RandomState

from ...errors import SolveError
from ...parallel.comm import Comm
from ...parallel.layout import spread
from ...types import Array
from .likelihood import Likelihood, points_at
from .moves import Hamiltonian, Jump, Redraw, posterior_axes

T = TypeVar("T")

ENSEMBLES = 4
FEW_INPUTS = 10
ACCEPTANCE = 0.75  # to which the leapfrog's step is tuned
MOST_LEAPS = 100
REACHES = (np.inf, 1.0, 0.3, 0.1, 0.03)
STREAM = 23  # of the seed, apart from those of the designs

MOST_R_HAT = 1.05
LEAST_EFFECTIVE = 400
EFFECTIVE = 2000
STD_ERROR = 0.006  # of an input's standard deviation, relative to it; pursued while that is cheap
CHEAP_WORK = 3000  # evaluations for each walker, times the number of inputs
MOST_WORK = 15_000
FIRST_STEPS = 60
MOST_STEPS = 3000
SLOW_R_HAT = 1.1  # after the first steps, above which the moves are tuned again
RETUNINGS = 3
MOST_VALUES = 2**25  # of the draws that are held


@dataclass(frozen=True, eq=False)
class Chains:
    """The `scores` by step, walker and input, with each input's diagnostics."""

    scores: Array
    r_hat: Array
    effective: Array

    @property
    def converged(self) -> bool:
        return bool(self.r_hat.max() <= MOST_R_HAT and self.effective.min() >= LEAST_EFFECTIVE)

    def thinned(self) -> Array:
        """A row for each draw, without steps that add next to nothing to their neighbours."""
        steps, walkers, dimension = self.scores.shape
        wanted = max(min(2 * self.effective.max(), 3 * self.effective.min()), 2 * EFFECTIVE)
        every = max(1, int(steps * walkers / wanted))
        return self.scores[::-every].reshape(-1, dimension)


@dataclass(eq=False)
class Ensemble:
    scores: Array
    random: RandomState
    step_size: float = 0.5


class ChainSampler:
    """Brings the walkers to the posterior, and tunes their moves. All ranks call it together.

    They start from the prior, or among the scores of `start`. `stage` tells uses of one seed apart.
    """

    def __init__(
        self, likelihood: Likelihood, seed: int, stage: int, comm: Comm, start: Array | None = None
    ) -> None:
        self._likelihood = likelihood
        self._comm = comm
        self._dimension = dimension = len(likelihood.inputs)
        self._walkers = 64 if dimension <= FEW_INPUTS else 16
        *streams, own = np.random.SeedSequence(seed, spawn_key=[STREAM, stage]).spawn(ENSEMBLES + 1)
        self._random = RandomState(np.random.MT19937(own))
        self._ensembles = []
        for stream in streams:
            random = RandomState(np.random.MT19937(stream))
            scores = random.standard_normal((self._walkers, dimension))
            if start is not None:
                scores = start[random.choice(len(start), self._walkers, len(start) < self._walkers)]
            self._ensembles.append(Ensemble(scores, random))
        self._jump: Jump | None = None
        self._jump_share = 0.0
        self._axes = np.zeros((0, dimension))
        self._length = 1.0

        self._each(self._anneal)
        for _ in range(2):
            self._tune()
            self._each(self._adapt)

    def _each(self, task: Callable[[Ensemble], T]) -> list[T]:
        """The results of a task that advances each ensemble on one of the ranks."""

        def run(ensemble: Ensemble, _: Comm) -> tuple[T, Ensemble]:
            with np.errstate(all="ignore"):
                return task(ensemble), ensemble

        results = spread(run, self._ensembles, self._comm)
        self._ensembles = [ensemble for _, ensemble in results]
        return [result for result, _ in results]

    def _log_density(self, scores: Array, power: float = 1.0) -> Array:
        return power * self._likelihood.at_scores(scores) - np.sum(scores**2, axis=1) / 2

    def _advance(self, ensemble: Ensemble, moves: Any, steps: int, power: float = 1.0) -> Array:
        """The scores after each of that many steps."""
        sampler = emcee.EnsembleSampler(
            *ensemble.scores.shape, self._log_density, args=[power], moves=moves, vectorize=True
        )
        state = emcee.State(ensemble.scores, random_state=ensemble.random.get_state())
        states = sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True)
        chain = np.array([each.coords.copy() for each in states])
        ensemble.scores = chain[-1]
        ensemble.random.set_state(sampler.random_state)
        return chain

    def _anneal(self, ensemble: Ensemble) -> None:
        """Let the readings count more and more, so that each walker settles in a mode near it."""
        logs = self._likelihood.at_scores(ensemble.scores)
        logs = logs[np.isfinite(logs)]
        scatter = np.ptp(np.quantile(logs, [0.25, 0.75])) if len(logs) else 0
        stages = math.ceil(math.log2(np.clip(scatter, 1, 1e30)))
        for power in 0.5 ** np.arange(stages, -1, -1):
            ensemble.scores = self._without_strays(ensemble.scores, ensemble.random, power)
            count = 16 if self._dimension <= FEW_INPUTS else 3
            hessians = self._likelihood.linearised(ensemble.scores[:count])[1]
            axes = posterior_axes(self._likelihood.inputs, power * hessians.mean(axis=0))
            for _ in range(2):
                self._leapfrog(ensemble, axes, 1.5, power, most=8)
            if others := self._other_moves():
                self._advance(ensemble, others, 2, power)

    def _without_strays(self, scores: Array, random: RandomState, power: float = 1.0) -> Array:
        """Walkers whose density is negligible beside the best one's join the others."""
        logs = self._log_density(scores, power)
        is_stray = logs < logs.max() - 15 - 4 * math.sqrt(self._dimension)
        scores = scores.copy()
        scores[is_stray] = scores[random.choice(np.flatnonzero(~is_stray), is_stray.sum())]
        return scores

    def _hamiltonian(
        self, ensemble: Ensemble, axes: Array, length: float, power: float, most: int
    ) -> Any:
        steps = min(math.ceil(length / ensemble.step_size), most)
        proposal = Hamiltonian(self._likelihood, power, axes, ensemble.step_size, steps)
        return emcee.moves.MHMove(proposal)

    def _leapfrog(
        self, ensemble: Ensemble, axes: Array, length: float, power: float, most: int
    ) -> None:
        """One Hamiltonian move, after which the step size is corrected."""
        if len(axes):
            before = ensemble.scores
            self._advance(
                ensemble, self._hamiltonian(ensemble, axes, length, power, most), 1, power
            )
            accepted = np.any(ensemble.scores != before, axis=1).mean()
            ensemble.step_size = min(1.2, ensemble.step_size * math.exp(accepted - ACCEPTANCE))

    def _other_moves(self) -> list[tuple[Any, float]]:
        """Those that need no gradient."""
        moves = []
        if self._dimension <= FEW_INPUTS:
            moves.append((emcee.moves.DEMove(), 1.0))
        if discrete := list(self._likelihood.inputs.discrete):
            moves.append((emcee.moves.MHMove(Redraw(np.array(discrete))), 1.0))
        return moves

    def _tune(self, visited: Array | None = None) -> None:
        """Fit the moves to all walkers together, so that each ensemble learns of every mode.

        Given the scores that they have `visited`, the jumps also cover the outskirts of those.
        """
        with np.errstate(all="ignore"):
            scores = self._without_strays(self.scores, self._random)
            if not np.isfinite(self._log_density(scores)).all():
                raise SolveError("the predictor has no finite value at any input that was tried.")
            centres = self._random.permutation(scores[::2])[: max(4, 2**17 // self._dimension**2)]
            if visited is not None:
                centres = _spread_out(visited, 2 * len(centres))
            gradients, hessians = self._likelihood.linearised(centres)
            axes = posterior_axes(self._likelihood.inputs, hessians.mean(axis=0))
            jump, accepted = self._best_jump(centres, gradients, hessians, scores[1::2])
        deviations = (scores @ axes.T).std(axis=0) / np.sum(axes**2, axis=1)
        length = 1.5 * deviations.max(initial=1)
        share = float(np.clip(2.5 * accepted, 0.1, 0.95))
        tuned = self._comm.bcast((scores, axes, length, jump, share))
        scores, self._axes, self._length, self._jump, self._jump_share = tuned
        for ensemble, own in zip(self._ensembles, np.split(scores, ENSEMBLES), strict=True):
            ensemble.scores = own

    def _best_jump(
        self, centres: Array, gradients: Array, hessians: Array, trials: Array
    ) -> tuple[Jump, float]:
        """The one that is most often accepted from the `trials`, and how often that is."""
        logs = self._log_density(trials)
        found = []
        for count, reach in [(24, np.inf), *((len(centres), reach) for reach in REACHES)]:
            jump = Jump(centres[:count], gradients[:count], hessians[:count], reach)
            moved, factors = jump(trials, self._random)
            ratios = np.exp(np.minimum(self._log_density(moved) - logs + factors, 0))
            found.append((jump, float(np.nan_to_num(ratios).mean())))
            if found[-1][1] > 0.7:
                break
        return max(found, key=lambda pair: pair[1])

    def _adapt(self, ensemble: Ensemble) -> None:
        most = self._most_steps
        for _ in range(4):
            self._leapfrog(ensemble, self._axes, self._length, 1.0, min(most, 20))
            self._advance(ensemble, [(emcee.moves.MHMove(self._jump), 2), *self._other_moves()], 3)

    @property
    def _most_steps(self) -> int:
        """Where jumps do the work, long trajectories are a waste."""
        return 4 if self._jump_share > 0.5 else MOST_LEAPS

    def _moves(self, ensemble: Ensemble) -> list[tuple[Any, float]]:
        local = self._other_moves()
        if len(self._axes):
            move = self._hamiltonian(ensemble, self._axes, self._length, 1.0, self._most_steps)
            local.append((move, 2.0))
        scale = (1 - self._jump_share) / sum(weight for _, weight in local)
        jump = emcee.moves.MHMove(self._jump), self._jump_share
        return [jump, *((move, scale * weight) for move, weight in local)]

    @property
    def scores(self) -> Array:
        """Where the walkers are."""
        return np.vstack([ensemble.scores for ensemble in self._ensembles])

    def run(self, steps: int) -> Array:
        """The scores by step, walker and input."""
        return np.hstack(self._each(lambda each: self._advance(each, self._moves(each), steps)))

    def converge(self, effective: int | None) -> Chains:
        """Run until the draws are worth that many independent ones, or the work is too much.

        The first fifth of each chain is dropped.
        """
        scores = self.run(FIRST_STEPS)
        for _ in range(RETUNINGS if self._dimension <= FEW_INPUTS else 0):
            if self._comm.bcast(_diagnostics(scores)[0].max() <= SLOW_R_HAT):
                break
            self._tune(scores.reshape(-1, self._dimension))
            scores = self.run(FIRST_STEPS)
        step_size = np.mean([ensemble.step_size for ensemble in self._ensembles])
        work = 1 + (1 - self._jump_share) * min(self._length / step_size, self._most_steps)
        wanted = effective or EFFECTIVE
        most = MOST_WORK * max(1, wanted / EFFECTIVE) / work
        most = max(
            100, min(most, MOST_STEPS * max(1, wanted / EFFECTIVE), MOST_VALUES / self.scores.size)
        )
        is_cheap = effective is None and self._dimension <= FEW_INPUTS
        while True:
            kept = scores[len(scores) // 5 :]
            points = points_at(self._likelihood.inputs, kept)
            chains = Chains(kept, *_diagnostics(points))
            lack = max(wanted / chains.effective.min(), (chains.r_hat.max() - 1) / (MOST_R_HAT - 1))
            steps: float = len(scores) * min(lack, 4)
            if is_cheap:
                finer = len(scores) * min((_std_error(points) / STD_ERROR) ** 2, 8)
                steps = max(steps, min(finer, CHEAP_WORK / work / self._dimension))
            if self._comm.bcast(min(steps, most) <= len(scores)):
                return chains
            more = self._comm.bcast(math.ceil(min(1.15 * steps, most)) - len(scores))
            scores = np.concatenate([scores, self.run(more)])


def _spread_out(scores: Array, count: int) -> Array:
    """That many of them, each the farthest from those before."""
    chosen = [0]
    distances = np.full(len(scores), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.sum((scores - scores[chosen[-1]]) ** 2, axis=1))
        chosen.append(int(distances.argmax()))
    return scores[chosen]


def _diagnostics(points: Array) -> tuple[Array, Array]:
    """R-hat and the effective size, by ranks as in Vehtari and others. A constant passes."""
    r_hat = np.ones(points.shape[2])
    effective = np.full(points.shape[2], float(points[:, :, 0].size))
    if (varies := np.ptp(points, axis=(0, 1)) > 0).any():
        with np.errstate(all="ignore"):
            axes = {"chain_axis": 1, "draw_axis": 0}
            r_hat[varies] = np.nan_to_num(
                array_stats.rhat(points[..., varies], **axes), nan=1, posinf=99
            )
            effective[varies] = array_stats.ess(points[..., varies], **axes)
    return r_hat, effective


def _std_error(points: Array) -> float:
    """The largest relative standard error of an input's standard deviation, among the walkers."""
    variances = np.mean((points - points.mean(axis=(0, 1))) ** 2, axis=0)
    errors = variances.std(axis=0) / np.sqrt(len(variances)) / 2
    return float(np.max(errors / np.maximum(variances.mean(axis=0), 1e-300)))
