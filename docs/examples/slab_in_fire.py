"""An hour of fire under a concrete slab: how likely is its steel to overheat?"""

import numpy as np
from firedrake import *

import hvrecovery as hv

TIMES = np.linspace(0, 3600, 31)  # s


def problem(comm, mesh=60):
    slab = IntervalMesh(mesh, 0.12, comm=comm)  # m, from the face in the fire
    V = FunctionSpace(slab, "CG", 1)
    T, old, v = Function(V), Function(V), TestFunction(V)  # K
    t, dt = Constant(0), Constant(1)
    y = hv.Parameters(
        conductivity=hv.LogNormal(mean=1.5, std=0.2),  # W/(m K), when cold
        softening=hv.Normal(1e-3, 2e-4),  # 1/K
        capacity=hv.Normal(2.3e6, 1.5e5),  # J/(m³ K)
        emissivity=hv.Uniform(0.6, 0.8),
        severity=hv.Normal(1, 0.05),  # of the standard fire of ISO 834
    )
    gas = 293 + y["severity"] * 345 * ln(8 * t / 60 + 1) / ln(10)
    gain = 25 * (gas - T) + y["emissivity"] * 5.67e-8 * (gas**4 - T**4)
    k = y["conductivity"] * exp(-y["softening"] * (T - 293))
    F = (y["capacity"] * (T - old) / dt * v + k * T.dx(0) * v.dx(0)) * dx(degree=2)
    F += 9 * (T - 293) * v * ds(2) - gain * v * ds(1)
    bars = FunctionSpace(VertexOnlyMesh(slab, [[0.026]]), "DG", 0)
    given = {"previous": old, "initial": 293, "times": TIMES, "time": t, "step": dt}
    return hv.TransientProblem(F, T, y, outputs={"steel": hv.Output(T, space=bars)}, **given)


if __name__ == "__main__":
    s = hv.run(problem, samples=12, test_samples=20)
    print(f"Picked {s.info['choice']}.")
    risk = hv.probability(s, output="steel", above=823)
    print(risk)

    # A thermocouple's readings in the first 20 minutes, made here from inputs that we know
    true = [1.7, 0.9e-3, 2.2e6, 0.75, 1.06]
    noise = np.random.default_rng(0).normal(0, 2, 10)
    readings = {"time": TIMES[1:11], "x": np.full(10, 0.026), "output": ["u"] * 10}
    readings["value"] = s["steel"](true)[1:11, 0] + noise
    post = hv.calibrate(s, readings, noise_std=2)
    print(f"after an hour: {post['steel'].mean()[-1, 0]:.0f} ± {post['steel'].std()[-1, 0]:.0f} K")
    print(hv.probability(post, output="steel", above=823))
