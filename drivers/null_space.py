"""The experiments of Cho, Vijay Mishra and Xu, "Computable performance guarantees for compressed
sensing matrices". Writes summary.json and three pictures. Runs on any number of ranks.
"""

import json

import numpy as np

import hvrecovery as hv
from studies import figure, is_root, options, record, show

QUICK = {
    "seconds": 2,
    "bounds": [(20, 40, 5, ["pick-1", "pick-2", "auto"]), (32, 40, 5, ["pick-1", "lp", "auto"])],
    "closing": [(80, 100, 5)],
    "networks": [(12, 66, 33, 20), (15, 105, 53, 40), (300, 400, 320, 100)],
    "large": [(128, 256), (492, 512), (1014, 1024)],
}
FULL = {
    **QUICK,
    "seconds": 3600,
    "bounds": [
        *((m, 40, 5, ["pick-1", "pick-2", "pick-3", "lp", "auto"]) for m in (20, 24, 28, 32)),
        *((m, n, 8, ["pick-3", "optimised-pick-3", "auto"]) for m, n in [(28, 40), (40, 50)]),
        *((m, 256, 8, ["pick-1", "pick-2"]) for m in (64, 128)),
    ],
    "closing": [(80, 100, 5), (160, 200, 5)],
    "large": [(128, 256), (410, 512), (1004, 1024), (4014, 4096), (6021, 6144), (6134, 6144)],
}


def gaussian(m, n, seed=0):
    matrix = np.random.default_rng(seed).standard_normal((m, n))
    return matrix / np.linalg.norm(matrix, axis=0)


def fourier(m, n, seed=0):
    """Random rows of the real Fourier basis of cosines and sines."""
    angles = 2 * np.pi / n * np.outer(np.arange(n // 2 + 1), np.arange(n))
    basis = np.vstack([np.cos(angles), np.sin(angles[1 : (n + 1) // 2])])
    matrix = np.random.default_rng(seed).permutation(basis)[:m]
    return matrix / np.linalg.norm(matrix, axis=0)


def run(matrix, k=None, **how):
    with hv.show_progress(False):
        found = hv.certify(matrix, k=k, comm=hv.world(), **how)
    if found.stopped == "interrupt":
        raise KeyboardInterrupt
    if is_root():
        case = {"shape": matrix.shape, "k": k, **how}
        keys = "alpha_lower", "alpha_upper", "k_max", "k_max_upper"
        record("certify", case, {key: getattr(found, key) for key in keys}, found.seconds)
    return found


def bounds(sizes):
    """Median upper bounds on α_k over random matrices."""
    for kind in (gaussian, fourier):
        for m, n, most, solvers in sizes["bounds"]:
            title, medians = f"{kind.__name__.title()} {m} × {n}", {}
            matrices = [kind(m, n, seed) for seed in range(sizes["seeds"])]
            for solver in solvers:
                found = [[run(a, k + 1, solver=solver) for a in matrices] for k in range(most)]
                name = "exact" if solver == "auto" else solver
                medians[name] = np.median([[c.alpha_upper for c in row] for row in found], axis=1)
                seconds = np.mean([c.seconds for c in found[-1]])
                show(
                    f"{title:<19}{name:<17}{medians[name].round(3)}  {seconds:.2f} s at k = {most}"
                )
            yield title, medians


def closing(sizes):
    """Rows of (seconds, k, lower bound, upper bound)."""
    for m, n, k in sizes["closing"]:
        how = {"time_limit": 2 * sizes["seconds"]}
        found = {way: run(gaussian(m, n), k, solver=way, **how) for way in ("auto", "tree-1")}
        for way, c in found.items():
            show(f"Gaussian {m} × {n}, {way}: {c.alpha_lower:.4f} ≤ α_{k} ≤ {c.alpha_upper:.4f}")
        yield f"α_{k}, Gaussian {m} × {n}", {way: c.history for way, c in found.items()}


def largest(sizes):
    """What is known of k_max within the time limit."""

    def matrices():
        for nodes, links, walks, steps in sizes["networks"]:
            network = hv.Network.random(nodes, links)
            yield f"{nodes} nodes,", network.routing_matrix(network.random_walks(walks, steps))
        yield from (("Gaussian", gaussian(*shape)) for shape in sizes["large"])

    for name, matrix in matrices():
        found = run(matrix, verdict_only=True, time_limit=2 * sizes["seconds"])
        title = "{} {} × {}".format(name, *matrix.shape)
        show(f"{title}: {found.k_max} ≤ k_max ≤ {found.k_max_upper} in {found.seconds:.1f} s")
        yield title, {key: getattr(found, key) for key in ("k_max", "k_max_upper", "seconds")}


def write(results, folder):
    with figure(folder / "bounds.png", 1.8 * len(results["bounds"]) + 1, 6) as canvas:
        grid = canvas.subplots(2, len(results["bounds"]) // 2, sharey=True)
        for axes, (title, medians) in zip(grid.flat, results["bounds"].items(), strict=True):
            for name, values in medians.items():
                style = "k.-" if name == "exact" else ".--"
                axes.plot(range(1, len(values) + 1), values, style, label=name)
            axes.axhline(0.5, color="grey", linewidth=0.5)
            axes.set(title=title, xlabel="k", ylabel="median α_k", xticks=range(1, len(values) + 1))
            axes.legend()
    with figure(folder / "closing.png", 6 * len(results["closing"]), 4) as canvas:
        grid = canvas.subplots(1, len(results["closing"]), squeeze=False)
        for axes, (title, histories) in zip(grid.flat, results["closing"].items(), strict=True):
            for i, (name, history) in enumerate(histories.items()):
                labels = [name, "_lower"]
                axes.step(history[:, 0], history[:, 2:], f"C{i}", where="post", label=labels)
            axes.set(title=title, xlabel="seconds", ylabel="lower and upper bounds", xscale="log")
            axes.legend()
    with figure(folder / "k_max.png", 7, 4) as canvas:
        axes = canvas.add_subplot(xlabel="k")
        for key, label, colour in [
            ("k_max_upper", "not ruled out", "0.85"),
            ("k_max", "certified", "C0"),
        ]:
            values = [found[key] for found in results["largest"].values()]
            bars = axes.barh(list(results["largest"]), values, color=colour, label=label)
        axes.bar_label(bars, padding=2)
        axes.legend()
    (folder / "summary.json").write_text(json.dumps(results, default=np.ndarray.tolist) + "\n")


if __name__ == "__main__":
    arguments = options(
        __doc__, "null-space", full="use the paper's sizes, which takes days", trials=(3, 10)
    )
    sizes = {**(FULL if arguments.full else QUICK), "seeds": arguments.trials}
    results = {study.__name__: dict(study(sizes)) for study in (bounds, closing, largest)}
    if is_root():
        write(results, arguments.out)
