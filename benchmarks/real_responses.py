"""Responses as engineering simulators give them: fronts, resonances, drifting phases, contact.

Nothing here uses hvrecovery. The first eight take standard normal inputs, and the others physical
ones, in SI units unless they say otherwise. Test sets and slow solves are cached in `CACHE`.
"""

import hashlib
import inspect
import os
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, wraps
from pathlib import Path

import numpy as np
from scipy import linalg, special, stats

CACHE = Path(tempfile.gettempdir(), "hvrecovery-real-responses")


def source(function):
    """A function's text, with that of the functions and constants of its module that it names."""
    function = inspect.unwrap(function)
    texts, codes = [inspect.getsource(function)], [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        for value in map(function.__globals__.get, code.co_names):
            if isinstance(value, int | float | str | np.ndarray):
                texts.append(repr(np.asarray(value).tolist()))
            elif callable(value) and getattr(value, "__module__", "") == function.__module__:
                texts.append(source(value))
    return "\n".join(texts)


def digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def cached(key, compute):
    """The tuple of arrays that `compute()` returns, computed once for each key."""
    path = CACHE / f"{key}.npz"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        unfinished = CACHE / f"{key}-{os.getpid()}.npz"
        np.savez(unfinished, *compute())
        unfinished.replace(path)
    with np.load(path) as arrays:
        return tuple(arrays.values())


def by_point(function):
    """Turn a slow function of one point's inputs into a cached one of many points."""

    @wraps(function)
    def solve(points):
        text, rows = source(function), np.asarray(points, float).tolist()
        return np.array([cached(digest(text, y), lambda: [function(*y)])[0] for y in rows])

    return solve


@dataclass(frozen=True)
class RealResponse:
    """`solve` maps points (n, d) to values (n, *shape), whose dimensions `axes` has in order.

    `samples` is the budget of solves, and `needs` the simulator, if any.
    """

    laws: list
    solve: Callable
    axes: dict = field(default_factory=dict)
    samples: int = 100
    needs: str = ""

    @property
    def key(self):
        """A hash of the function and the laws."""
        return digest(
            source(self.solve), [(law.dist.name, law.args, law.kwds) for law in self.laws]
        )

    def draw(self, count, seed):
        """Random points of the laws."""
        unit = np.random.default_rng(seed).random((count, len(self.laws)))
        return np.column_stack([law.ppf(u) for law, u in zip(self.laws, unit.T, strict=True)])

    def test_set(self):
        """Points from a stream of their own, and their values."""
        points = self.draw(400 if self.needs else 2000, np.random.SeedSequence(0, spawn_key=[1]))
        key = digest(self.key, points.tobytes())
        return points, cached(key, lambda: [self.solve(points)])[0]


def march(rate, state, times, substeps):
    """Classical Runge-Kutta for all samples at once; the states at `times`, last axis."""
    out = [state]
    for h in np.diff(times) / substeps:
        for _ in range(substeps):
            a = rate(state)
            b = rate(state + h / 2 * a)
            c = rate(state + h / 2 * b)
            state = state + h / 6 * (a + 2 * b + 2 * c + rate(state + h * c))
        out.append(state)
    return np.stack(out, -1)


IGNITION_TIMES = np.linspace(0, 3, 301)


def ignition(z):
    """A reactor that runs away: temperature against time."""
    k, energy, heat = np.exp(0.2 * z[:, 0]), 9 * (1 + 0.03 * z[:, 1]), 0.9 * np.exp(0.05 * z[:, 2])
    cooling, start, order = 0.25 * np.exp(0.2 * z[:, 3]), 1 + 0.006 * z[:, 4], 1.2 + 0.05 * z[:, 5]

    def rate(s):
        burn = 0.2 * k * np.maximum(s[1], 0) ** order * np.exp(energy * (1 - 1 / s[0]))
        return np.stack([heat * burn - cooling * (s[0] - 1), -burn])

    return march(rate, np.stack([start, np.ones(len(z))]), IGNITION_TIMES, 4)[0]


RESONANCE_FREQUENCIES = np.linspace(0.1, 2.3, 300)


def resonance(z):
    """Three masses on springs: the last one's amplitude against frequency."""
    k, m = np.exp(0.08 * z[:, :3]), np.exp(0.04 * z[:, 3:6])
    damping = 0.04 * np.exp(0.2 * z[:, 6])
    stiffness = np.zeros((len(z), 3, 3))
    for i in range(3):
        stiffness[:, i, i] += k[:, i]
        if i:
            stiffness[:, i - 1, i - 1] += k[:, i]
            stiffness[:, i, i - 1] = stiffness[:, i - 1, i] = -k[:, i]
    mass = m[:, :, None] * np.eye(3)
    inertia = RESONANCE_FREQUENCIES[:, None, None] ** 2 * mass[:, None]
    system = stiffness[:, None] * (1 + 1j * damping[:, None, None, None]) - inertia
    return np.abs(np.linalg.solve(system, np.array([0, 0, 1.0])[:, None])[..., 2, 0])


PREDATOR_TIMES = np.linspace(0, 45, 400)


def predators(z):
    """Predators and prey, whose cycles drift apart."""
    a, b, c, d = (np.array([1.1, 0.4, 0.4, 0.1]) * np.exp(0.07 * z[:, :4])).T
    state = np.stack([10 * np.exp(0.05 * z[:, 4]), 5 * np.exp(0.05 * z[:, 5])])

    def rate(s):
        return np.stack([s[0] * (a - b * s[1]), s[1] * (d * s[0] - c)])

    return march(rate, state, PREDATOR_TIMES, 2)[0]


def radiator(z):
    """A slab that radiates, whose conductivity follows its temperature: 15 profiles in a row."""
    factors = np.exp(np.array([0.2, 0.3, 0.2, 0.2, 0.1, 0.3]) * z[:, :6])
    k, slope, flux, emission, capacity, film = factors.T[:, :, None]
    u, h, out = 1 + 0.03 * z[:, 6:7] + np.zeros(12), 1 / 12, []
    for step in range(1500):
        inner = 0.3 * k * (1 + 0.3 * slope * ((u[:, 1:] + u[:, :-1]) / 2 - 1)) * -np.diff(u) / h
        lost = 0.3 * emission * (u[:, -1:] ** 4 - 1) + 0.3 * film * (u[:, -1:] - 1)
        u = u - 1e-3 * np.diff(np.hstack([flux, inner, lost])) / h / capacity
        if step % 100 == 99:
            out.append(u)
    return np.hstack(out)


def plume(z):
    """A plume on a plane, whose direction and speed are uncertain."""
    x, y = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, 32), np.linspace(0, 1, 32)))
    angle, speed = 0.7 + 0.15 * z[:, :1], 0.6 * np.exp(0.12 * z[:, 1:2])
    spread = 0.01 * np.exp(0.2 * z[:, 2:3])
    along = (x - 0.1) * np.cos(angle) + (y - 0.1) * np.sin(angle) - speed
    across = (y - 0.1) * np.cos(angle) - (x - 0.1) * np.sin(angle)
    sideways = spread * np.exp(0.2 * z[:, 4:5])
    return np.exp(0.1 * z[:, 3:4] - along**2 / (2 * spread) - across**2 / sideways)


def ridge(z):
    """A saturating response to two mixtures of twenty inputs."""
    a, b = np.cos(np.arange(20.0) * 1.3) / 3.2, np.sin(np.arange(20.0) * 0.7 + 1) / 3.2
    return np.tanh(1.5 * z @ a) + 0.5 * np.exp(-((z @ b - 0.5) ** 2))


def delay(z):
    """The reactor's time of ignition."""
    rate = np.maximum(np.diff(ignition(z)), 0) ** 4
    return rate @ IGNITION_TIMES[1:] / rate.sum(axis=1)


def product(z):
    """A beam's deflection: a product of powers of eight log-normal inputs."""
    return np.exp(z @ np.array([0.2, -0.15, 0.3, -0.3, 0.1, -0.1, 0.05, 0.2])) + 0.05 * z[:, 0]


RINGING_TIMES = np.linspace(0, 600e-9, 301)


@by_point
def ringing(supply, load, stray, drain, resistor, gate, threshold):
    """A MOSFET turns off a load with stray inductance: the drain's voltage against time."""
    netlist = f"""Turn-off
        Vsupply supply 0 {supply}
        Rload supply lead {load}
        Lstray lead drain {stray}
        Cdrain drain 0 {drain}
        Vdrive drive 0 PWL(0 10 20n 10 30n 0)
        Rgate drive gate {resistor}
        Cgate gate 0 {gate}
        Cmiller gate drain 50p
        M1 drain gate 0 0 power
        .model power NMOS(level=1 vto={threshold} kp=4)
        .options reltol=1e-6
        .control
        set num_threads=1
        tran 0.2n {RINGING_TIMES[-1]}
        wrdata drain.txt v(drain)
        quit
        .endc
        .end
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "circuit.cir").write_text(inspect.cleandoc(netlist))
        command = ["ngspice", "-b", "-n", "circuit.cir"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        times, volts = np.loadtxt(Path(folder, "drain.txt")).T
    if times[-1] < 0.999 * RINGING_TIMES[-1]:
        raise RuntimeError(f"ngspice stopped at {times[-1]} s.")
    return np.interp(RINGING_TIMES, times, volts)


HYDROGEN_TIMES = np.linspace(0, 600e-6, 401)


@by_point
def hydrogen(temperature, pressure, richness, nitrogen, branching):
    """Hydrogen ignites at constant pressure: temperature against time.

    `nitrogen` is in moles to one of oxygen, and `branching` scales the rate of H + O2 = O + OH.
    """
    import cantera

    gas = cantera.Solution("h2o2.yaml", transport_model=None)
    gas.TPX = temperature, pressure, {"H2": 2 * richness, "O2": 1, "N2": nitrogen}
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    gas.set_multiplier(branching, gas.reaction_equations().index("H + O2 <=> O + OH"))
    network, out = cantera.ReactorNet([reactor]), [temperature]
    for time in HYDROGEN_TIMES[1:]:
        network.advance(time)
        out.append(reactor.T)
    return np.array(out)


FRONT_TIMES, FRONT_PLACES = np.linspace(0, 1, 21), np.linspace(0, 1, 101)


@cache
def _diffusion():
    """A Crank-Nicolson solver, its two states, half its step times the diffusivity, its nodes."""
    import firedrake as fd

    mesh = fd.UnitIntervalMesh(len(FRONT_PLACES) - 1, comm=fd.COMM_SELF)
    space = fd.FunctionSpace(mesh, "CG", 2)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    old, new, half = fd.Function(space), fd.Function(space), fd.Constant(1)
    form = ((u - old) * v + half * (u + old).dx(0) * v.dx(0)) * fd.dx
    problem = fd.LinearVariationalProblem(fd.lhs(form), fd.rhs(form), new, constant_jacobian=True)
    direct = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "petsc"}
    x = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)[0]).dat.data_ro.copy()
    return fd.LinearVariationalSolver(problem, solver_parameters=direct), old, new, half, x


@by_point
def front(diffusivity, growth, far_growth, capacity, extent):
    """A Fisher-KPP front, without units and by Strang splitting: density as time × place.

    The rate of growth goes linearly from `growth` to `far_growth`.
    """
    solver, old, new, half, x = _diffusion()
    step, order = FRONT_TIMES[1] / 2, np.argsort(x)
    half.assign(diffusivity * step / 2)
    solver.invalidate_jacobian()
    new.zero()  # the initial guess, or the rounding would depend on the previous solve
    gain = np.exp((growth + (far_growth - growth) * x) * step / 2)

    def grow(u):
        return u * gain / (1 + u * (gain - 1) / capacity)

    states = [capacity * np.exp(-((x / extent) ** 4))]
    for _ in range(2 * len(FRONT_TIMES[1:])):
        old.dat.data[:] = grow(states[-1])
        solver.solve()
        states.append(grow(new.dat.data_ro))
    return np.array(states)[::2, order[::2]]


BAR_FREQUENCIES = np.linspace(10, 6000, 600)


@cache
def _tapered_bar():
    """The stiffness and mass matrices of a unit bar for the sections 1 − x and x, root to tip."""
    import firedrake as fd

    mesh = fd.UnitIntervalMesh(30, comm=fd.COMM_SELF)
    space, (x,) = fd.FunctionSpace(mesh, "CG", 2), fd.SpatialCoordinate(mesh)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    free = np.argsort(fd.Function(space).interpolate(x).dat.data_ro)[1:]
    forms = [
        section * term * fd.dx for term in (u.dx(0) * v.dx(0), u * v) for section in (1 - x, x)
    ]
    return [fd.assemble(form).petscmat[:, :][np.ix_(free, free)] for form in forms]


@by_point
def bar(modulus, density, root, tip, mass, damping):
    """A clamped, tapered bar of 1 m with a mass at its tip: amplitude there per N, against Hz."""
    k_root, k_tip, m_root, m_tip = _tapered_bar()
    inertia = density * (root * m_root + tip * m_tip)
    inertia[-1, -1] += mass
    squares, modes = linalg.eigh(modulus * (root * k_root + tip * k_tip), inertia)
    w = 2 * np.pi * BAR_FREQUENCIES[:, None]
    return np.abs(1 / (squares - w**2 + 2j * damping * w * np.sqrt(squares)) @ modes[-1] ** 2)


BANDPASS_FREQUENCIES = np.geomspace(100, 10_000, 301)


def bandpass(y):
    """Two multiple-feedback stages, tuned apart: gain in dB against Hz."""
    s, gain = 2j * np.pi * BANDPASS_FREQUENCIES, 1
    for r1, r2, r3, c1, c2 in y.T.reshape(2, 5, -1, 1):
        poles = s**2 + s * (c1 + c2) / (r3 * c1 * c2) + (1 / r1 + 1 / r2) / (r3 * c1 * c2)
        gain = gain * -s / (r1 * c1) / poles
    return 20 * np.log10(np.abs(gain))


PHASE_FREQUENCIES = np.linspace(1, 300, 300)


def phase(y):
    """An actuator with a mode, a lag, a lead and a dead time: wrapped phase against Hz."""
    natural, damping, lag, lead, dead = y.T[:, :, None]
    s, w = 2j * np.pi * PHASE_FREQUENCIES, 2 * np.pi * natural
    mode = w**2 / (s**2 + 2 * damping * w * s + w**2)
    return np.angle(mode * (1 + lead * s) / (1 + lag * s) * np.exp(-dead * s))


BREAKTHROUGH_TIMES = np.r_[1:20:1, 20:60:0.5, 60:120:2, 120:241:6]


def breakthrough(y):
    """A sorbing solute, fed for 15 days into a column of 1 m: mg/l at its end, against days."""
    flux, porosity, dispersivity, sorption, half_life, feed = y.T[:, :, None]
    speed = flux / (porosity + 1.6 * sorption)  # a bulk density of 1.6 kg/l
    spread = dispersivity * speed
    u = np.sqrt(speed**2 + 4 * spread * np.log(2) / half_life)

    def step(t):
        t = np.maximum(t, 1e-9)
        ahead, behind = (special.log_ndtr((w * t - 1) / np.sqrt(2 * spread * t)) for w in (u, -u))
        return np.exp((speed - u) / (2 * spread) + ahead) + np.exp(
            (speed + u) / (2 * spread) + behind
        )

    return feed * (step(BREAKTHROUGH_TIMES) - step(BREAKTHROUGH_TIMES - 15))


PULSE_TIMES, PULSE_PLACES = np.linspace(0, 1200, 25), np.linspace(0, 1000, 101)


def pulse(y):
    """A spill that a river carries, spreads and breaks down: kg/m³ as time × place."""
    discharge, area, dispersion, mass, width, decay = y.T[:, :, None, None]
    t = PULSE_TIMES[:, None]
    variance, offset = width**2 + 2 * dispersion * t, PULSE_PLACES - 100 - discharge / area * t
    peak = mass / area * np.exp(-decay * t) / np.sqrt(2 * np.pi * variance)
    return peak * np.exp(-(offset**2) / (2 * variance))


OSCILLATOR_TIMES = np.linspace(0, 4, 401)


def oscillator(y):
    """A mass on a spring and a damper, let go with a push: displacement against time."""
    mass, stiffness, damper, start, speed = y.T[:, :, None]
    t, decay = OSCILLATOR_TIMES, damper / (2 * mass)
    w = np.sqrt(stiffness / mass - decay**2)
    return np.exp(-decay * t) * (
        start * np.cos(w * t) + (speed + decay * start) / w * np.sin(w * t)
    )


EPIDEMIC_TIMES = np.linspace(0, 200, 201)


def epidemic(y):
    """An SIR epidemic: the infectious share of a population against days."""
    contacts, transmission, duration, seeded, immune = y.T

    def rate(s):
        infections = contacts * transmission * s[0] * s[1]
        return np.stack([-infections, infections - s[1] / duration])

    return march(rate, np.stack([1 - immune - seeded, seeded]), EPIDEMIC_TIMES, 2)[1]


def contact(y):
    """An evenly loaded cantilever of 1 m, whose tip may reach an elastic stop: stress at root."""
    load, modulus, width, height, gap, stop = y.T
    rigidity = modulus * width * height**3 / 12
    reaction = np.maximum(load / (8 * rigidity) - gap, 0) / (1 / (3 * rigidity) + 1 / stop)
    return (load / 2 - reaction) * 6 / (width * height**2)


def seepage(y):
    """A pond leaks through a clay liner and the silt below it: m³/s."""
    clay, silt, liner, layer, depth, area = y.T
    return area * (depth + liner + layer) / (liner / clay + layer / silt)


# Laws by a central value and a coefficient of variation, or nearly that.


def uniform(mean, scatter):
    return stats.uniform(mean * (1 - 3**0.5 * scatter), mean * 12**0.5 * scatter)


def triangular(mean, scatter):
    return stats.triang(0.5, mean * (1 - 6**0.5 * scatter), mean * 24**0.5 * scatter)


def lognormal(median, scatter):
    return stats.lognorm(scatter, scale=median)


def gamma(mean, scatter):
    return stats.gamma(scatter**-2, scale=mean * scatter**2)


def gumbel(mean, scatter):
    scale = mean * scatter * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(scale, scatter):
    return stats.weibull_min(1.2 / scatter, scale=scale)


def beta(mean, scatter):
    total = (1 - mean) / (mean * scatter**2) - 1
    return stats.beta(mean * total, (1 - mean) * total)


NORMAL = [stats.norm()]
REAL = {
    "ignition": RealResponse(6 * NORMAL, ignition, {"time": IGNITION_TIMES}),
    "resonance": RealResponse(7 * NORMAL, resonance, {"frequency": RESONANCE_FREQUENCIES}),
    "predators": RealResponse(6 * NORMAL, predators, {"time": PREDATOR_TIMES}),
    "radiator": RealResponse(7 * NORMAL, radiator),
    "plume": RealResponse(5 * NORMAL, plume),
    "ridge": RealResponse(20 * NORMAL, ridge, samples=200),
    "delay": RealResponse(6 * NORMAL, delay),
    "product": RealResponse(8 * NORMAL, product),
    "ringing": RealResponse(
        [uniform(24, 0.05), uniform(3, 0.06), lognormal(200e-9, 0.15), lognormal(1e-9, 0.1),
         uniform(10, 0.06), lognormal(2e-9, 0.15), triangular(3, 0.12)],
        ringing, {"time": RINGING_TIMES}, needs="ngspice",
    ),
    "hydrogen": RealResponse(
        [uniform(1100, 0.05), uniform(101_325, 0.1), triangular(1, 0.15), uniform(3.76, 0.1),
         lognormal(1, 0.15)],
        hydrogen, {"time": HYDROGEN_TIMES}, needs="cantera",
    ),
    "front": RealResponse(
        [lognormal(0.006, 0.25), gamma(20, 0.15), gamma(20, 0.15), uniform(1, 0.1),
         uniform(0.1, 0.2)],
        front, {"time": FRONT_TIMES, "x": FRONT_PLACES}, needs="firedrake",
    ),
    "bar": RealResponse(
        [weibull(40e9, 0.08), uniform(1900, 0.05), triangular(4e-4, 0.05), triangular(2e-4, 0.05),
         gamma(0.1, 0.15), lognormal(0.03, 0.25)],
        bar, {"frequency": BAR_FREQUENCIES}, needs="firedrake",
    ),
    "bandpass": RealResponse(
        [uniform(part, 0.058)  # ±10%
         for part in (68e3, 2.0e3, 180e3, 10e-9, 10e-9, 47e3, 1.5e3, 130e3, 10e-9, 10e-9)],
        bandpass, {"frequency": BANDPASS_FREQUENCIES},
    ),
    "phase": RealResponse(
        [lognormal(80, 0.08), beta(0.1, 0.25), gamma(8e-3, 0.2), gamma(2e-3, 0.2),
         uniform(6e-3, 0.1)],
        phase, {"frequency": PHASE_FREQUENCIES},
    ),
    "breakthrough": RealResponse(
        [lognormal(0.02, 0.2), beta(0.35, 0.1), lognormal(0.02, 0.3), gamma(0.3, 0.25),
         weibull(150, 0.25), uniform(10, 0.1)],
        breakthrough, {"time": BREAKTHROUGH_TIMES},
    ),
    "pulse": RealResponse(
        [gumbel(10, 0.15), triangular(20, 0.08), lognormal(1, 0.3), uniform(50, 0.15),
         uniform(25, 0.15), gamma(2e-4, 0.3)],
        pulse, {"time": PULSE_TIMES, "x": PULSE_PLACES},
    ),
    "oscillator": RealResponse(
        [triangular(10, 0.05), lognormal(1600, 0.12), gamma(10, 0.25), uniform(0.02, 0.15),
         gumbel(0.1, 0.25)],
        oscillator, {"time": OSCILLATOR_TIMES},
    ),
    "epidemic": RealResponse(
        [gamma(10, 0.12), beta(0.04, 0.1), weibull(7, 0.12), stats.loguniform(6e-5, 1.6e-4),
         beta(0.1, 0.3)],
        epidemic, {"time": EPIDEMIC_TIMES},
    ),
    "contact": RealResponse(
        [gumbel(1000, 0.25), lognormal(210e9, 0.05), uniform(0.04, 0.05), uniform(0.03, 0.05),
         triangular(6e-3, 0.15), lognormal(2e6, 0.3)],
        contact,
    ),
    "seepage": RealResponse(
        [stats.loguniform(1e-10, 1e-6), lognormal(1e-6, 0.3), triangular(0.6, 0.15),
         uniform(3, 0.2), gumbel(2, 0.25), uniform(5000, 0.05)],
        seepage,
    ),
}  # fmt: skip
