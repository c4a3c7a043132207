"""Reduced models of nonlinear and transient problems: accuracy, honesty, speed and memory.

Arguments choose among the PARTS, or among the CASES of accuracy.
"""

import resource
import sys
import tempfile
import warnings
from functools import partial

import firedrake as fd
import numpy as np
from reduced_problems import bracket, cavity, cylinder, heat, transport

import hvrecovery as hv
from timing import best_of, table, timed

CASES = {
    "heat": (heat, [15, 30]),
    "transport": (transport, [20]),
    "cavity": (cavity, [40]),
    "bracket": (bracket, [40]),
    "cylinder": (cylinder, [20]),
}


def worst(result):
    return max(each.test_error_vs_std for each in result.outputs.values())


def accuracy(name, seeds=5):
    """The error is that of the worst part of the solution, on 40 further solves."""
    problem, counts = CASES[name]
    row = table(
        "Problem", "Solves", "Default fit", "With derivatives", "Reduced", "Test over estimate"
    )
    with tempfile.TemporaryDirectory() as folder:
        for samples in counts:
            errors, ratios = [], []
            for seed in range(seeds):
                options = {"samples": samples, "seed": seed, "test_samples": 40}
                options |= {"store": f"{folder}/{seed}", "design": "random"}
                reduced = hv.reduce(problem, draws=128, **options)
                is_steady = "derivatives" in reduced.info
                fits = [
                    hv.recover(problem, derivatives=each, **options) for each in {False, is_steady}
                ]
                errors.append(
                    [worst(fits[0]), worst(fits[-1]) if is_steady else np.nan, worst(reduced)]
                )
                ratios += [k.test_error_vs_std / k.error_vs_std for k in reduced.outputs.values()]
            row(
                name, samples, *np.median(errors, axis=0), f"{min(ratios):.2f} to {max(ratios):.2f}"
            )


def time_to_one_percent(problem, mesh, coarse_mesh, counts=(200, 600)):
    """The default fit's time is extrapolated, in its favour: only its solves count.

    Their number follows from its errors at two `counts` on a coarse mesh, where errors are no
    greater.
    """
    fine, coarse = partial(problem, mesh=mesh), partial(problem, mesh=coarse_mesh)
    with tempfile.TemporaryDirectory() as folder:
        errors = [
            worst(hv.recover(coarse, samples=k, test_samples=60, store=folder)) for k in counts
        ]
    rate = np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0])
    solves = counts[1] * (errors[1] / 0.01) ** (1 / rate)

    def whole_run():
        result = hv.run(fine, tolerance=0.01, test_samples=6)
        return result, result.std(), result.sobol()

    seconds, (result, *_) = timed(whole_run)
    spent, samples = result.info["seconds"], result.info["samples"]
    print(
        "The default fit:",
        errors,
        "\nThe run:",
        result.info["choice"],
        spent,
        result.info.get("reduced"),
    )
    seconds, fit = seconds - spent["testing"], solves * spent["testing"] / 6
    row = table("Solves", "Seconds", "Estimate", "Test", "Default fit's solves", "Seconds", "Ratio")
    row(samples, seconds, result.error_vs_std, worst(result), round(solves), fit, fit / seconds)


def own_loop():
    """A solve, beside the loop that a user would write with Firedrake's own solvers."""
    row = table("Problem", "Own loop, s", "Ours, s", "Ratio")
    for name, make in (
        ("heat", partial(heat, mesh=64)),
        ("transport", partial(transport, mesh=128)),
    ):
        problem = make(fd.COMM_SELF)
        steps, u = problem.steps, problem.u
        equation = fd.NonlinearVariationalProblem(problem.F, u, problem.bcs)
        if problem.is_linear:
            form = fd.replace(problem.F, {u: fd.TrialFunction(u.function_space())})
            equation = fd.LinearVariationalProblem(
                *fd.system(form), u, problem.bcs, constant_jacobian=True
            )
        solver = (
            fd.LinearVariationalSolver if problem.is_linear else fd.NonlinearVariationalSolver
        )(equation)

        def loop(problem=problem, solver=solver, steps=steps, u=u):
            if problem.is_linear:
                solver.invalidate_jacobian()
            steps.start(u)
            for number in range(1, len(steps.times)):
                steps.previous.assign(u)
                steps.set_clock(number)
                solver.solve()

        theirs = best_of(3, loop)[0]
        centre = problem.inputs.centre_and_step()[0]
        ours = best_of(3, partial(problem.make_solver(fd.COMM_SELF).solve, centre))[0]
        row(name, theirs, ours, ours / theirs)


def long_series(comm):
    V = fd.FunctionSpace(fd.UnitSquareMesh(316, 316, comm=comm), "CG", 1)
    u, old, v, x = (
        fd.Function(V),
        fd.Function(V),
        fd.TestFunction(V),
        fd.SpatialCoordinate(V.mesh()),
    )
    y = hv.Parameters(k=[hv.Normal(0, 0.3)] * 4)
    k = fd.exp(sum(y["k"][j] * fd.cos((1 + j // 2) * fd.pi * x[j % 2]) for j in range(4)))
    F = (1000 * (u - old) * v + k * fd.inner(fd.grad(u), fd.grad(v)) - v) * fd.dx(degree=2)
    given = {"previous": old, "initial": 0, "times": np.linspace(0, 0.5, 501)}
    return hv.TransientProblem(F, u, y, bcs=fd.DirichletBC(V, 0, 1), **given)


def memory(folder=None):
    """The peak of a run of 50 solves, each of 500 steps with 100,000 unknowns."""
    result = hv.run(long_series, samples=50, store=folder)
    result.std()
    print(result.info["choice"], result.info["seconds"])
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


PARTS = {name: partial(accuracy, name) for name in CASES} | {
    "plate": partial(time_to_one_percent, heat, 192, 20),
    "solid": partial(time_to_one_percent, partial(heat, dimension=3), 32, 7),
    "loop": own_loop,
    "memory": memory,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
