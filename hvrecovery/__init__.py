"""Sparse polynomial surrogates of whole PDE solution fields, from a few hundred solves.

Names are imported on first use, so that this package loads nothing heavy, and `with-stack` can
load it before anything is installed. __init__.pyi shows them to editors and mypy.
"""

from importlib import import_module

__version__ = "0.1.0"

_PUBLIC = {
    "analysis.calibration.calibrate": ["calibrate"],
    "analysis.calibration.posterior": ["Posterior"],
    "analysis.calibration.outputs": ["PosteriorOutput"],
    "analysis.calibration.storage": ["load_posterior"],
    "analysis.risk.probability": ["extreme_quantile", "probability"],
    "analysis.risk.result": ["Risk"],
    "analysis.surrogate_problem": ["SurrogateProblem", "surrogate_problem"],
    "design.certificates": ["certify_encoding", "certify_sampling"],
    "design.encoded_recovery": ["Decoded", "decode"],
    "design.encoding": ["encode"],
    "design.encoding_bases": ["source_basis"],
    "design.sensors.fields": ["Matern", "field_problem"],
    "design.sensors.kernels": ["kernel_problem"],
    "design.sensors.lidar": ["Lidar"],
    "design.sensors.matrices": ["matrix_problem"],
    "design.sensors.placement": ["Placement", "budget_curve", "place_sensors"],
    "design.sensors.problem": ["SensorProblem"],
    "design.tomography": ["Network"],
    "errors": ["AccuracyWarning", "ConvergenceWarning", "InputError", "SolveError"],
    "files.arrays": ["read_array", "write_array"],
    "hilbert.geometry": ["Geometry"],
    "files.inputs_file": ["read_inputs"],
    "store.merging": ["merge_stores"],
    "files.tables.table": ["Table"],
    "files.tables.text": ["read_table"],
    "methods.fit": ["fit"],
    "sparse.api": ["bpdn", "bregman", "sr_lasso"],
    "methods.regressor": ["SurrogateRegressor"],
    "methods.collocate": ["collocate"],
    "methods.galerkin": ["galerkin"],
    "methods.load": ["load"],
    "methods.monte_carlo": ["monte_carlo"],
    "methods.multilevel": ["multilevel"],
    "methods.solve_samples": ["Forecast", "solve_samples"],
    "methods.recover": ["recover"],
    "methods.reduce": ["reduce"],
    "methods.run": ["run"],
    "parallel.comm": ["world"],
    "methods.run_options": ["RunOptions"],
    "parallel.progress": ["show_progress"],
    "parallel.stopping": ["Stopped"],
    "sampling.outputs": ["Maximum", "Minimum", "Output"],
    "inputs.discrete_laws": ["Choice", "Empirical"],
    "methods.read_store": ["Solves", "read_store"],
    "pde.parameters": ["Parameters"],
    "pde.problem": ["Problem"],
    "pde.transient_problem": ["TransientProblem"],
    "models.function": ["Model"],
    "models.simulator.model": ["Simulator"],
    "models.study_file": ["read_study"],
    "models.umbridge": ["UMBridge"],
    "pde.random_fields": ["RandomField", "random_field"],
    "pde.source_system": ["SourceSystem"],
    "polynomials.basis": ["Basis"],
    "inputs.distributions": ["Arcsine", "Distribution", "LogNormal", "Normal", "Uniform"],
    "polynomials.index_sets": [
        "IndexSet",
        "hyperbolic_cross",
        "smolyak",
        "tensor_product",
        "total_degree",
    ],
    "inputs.inputs": ["Inputs"],
    "inputs.quantile_laws": ["Beta", "Gamma", "Truncated", "Weibull"],
    "sparse.kronecker": ["cosine_rows"],
    "sparse.matrix_recovery": ["recover_matrix"],
    "sparse.nullspace.certificate": ["Certificate", "Witness", "certified_sparsity"],
    "sparse.nullspace.certify": ["certify"],
    "sparse.result": ["Result"],
    "surrogate.moments": ["Moments"],
    "approximation.sobol": ["GroupIndices", "Sobol"],
    "surrogate.surrogate": ["ReducedModel", "Surrogate"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
_MODULES = {"builtin": "pde.builtin", "theory": "polynomials.theory"}

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hvrecovery' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> "list[str]":
    return [*__all__, "__version__"]
