import ast
import doctest
import inspect
import re
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from operator import attrgetter

import pytest

import hvrecovery as hv
import interface
from hvrecovery.keywords import keywords_of
from support import ROOT, launch

LAYERS = """
    cli analysis methods surrogate report design fitting models data pde sampling store
    approximation files sparse hilbert polynomials inputs cautions parallel stack keywords checks
    notebook wording types errors
""".split()
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "hvrecovery").rglob("*.py")
    if path != ROOT / "hvrecovery" / "__init__.py" and path.stem != "__main__"
}


def imports(source, package=""):
    """The modules that some code imports, by statement or by `import_module`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            parts = [f"{module}.{alias.name}" for alias in node.names]
            yield from [part for part in parts if part in MODULES] or [module]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            if isinstance(node.args[0], ast.Constant):
                yield resolve_name(node.args[0].value, package)
            else:
                yield "computed"


def imports_of(name):
    path = MODULES[name]
    found = imports(path.read_text(), ".".join(path.relative_to(ROOT).parts[:-1]))
    return set(found)


def test_every_form_of_import_is_seen():
    source = (
        "from .. import cli; importlib.import_module('..report', __package__); import_module(x)"
    )
    assert set(imports(source, "hvrecovery.pde")) == {
        "hvrecovery.cli",
        "hvrecovery.report",
        "computed",
    }


def test_imports_point_down_and_only_pde_knows_firedrake():
    assert len(MODULES) > 200
    for name in MODULES:
        layer = name.split(".")[1]
        for module in imports_of(name):
            top, *rest = module.split(".")
            if top == "hvrecovery" and rest:
                assert LAYERS.index(rest[0]) >= LAYERS.index(layer), (name, module)
            if top == "computed":
                assert name == "hvrecovery.cli"
            if top in ("firedrake", "ufl", "pyop2"):
                assert layer == "pde", name
            if layer in ("stack", "errors"):
                assert top in {*sys.stdlib_module_names, "hvrecovery", "computed"}, name


def test_no_imports_form_a_circle():
    graph = {name: imports_of(name) & MODULES.keys() for name in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_firedrakes_private_names_are_in_one_module():
    for name, path in MODULES.items():
        if name.startswith("hvrecovery.pde"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr):
                    assert ast.unparse(node.value) in ("self", "super()"), (name, node.attr)
                if isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                    assert not ast.unparse(node.args[1]).startswith("'_"), name


def test_fitting_arrays_needs_no_part_of_the_stack(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["firedrake", "ufl", "petsc4py", "mpi4py", "matplotlib"]))
import numpy as np, hvrecovery as hv
y = np.random.default_rng(0).random((30, 2))
s = hv.fit(y, y, inputs=[hv.Uniform(0, 1)] * 2)
print(s.mean().round(6))
"""
    done = launch(["-c", script], cwd=tmp_path)
    assert done.stdout == "[0.5 0.5]\n", done.stderr


def test_drivers_and_examples_use_only_public_names():
    for path in [*ROOT.glob("drivers/*.py"), *ROOT.glob("docs/examples/*.py")]:
        for module in imports(path.read_text()):
            assert not module.startswith("hvrecovery.") or module == "hvrecovery.cli", path


ENTRIES = interface.ENTRY.findall(interface.REFERENCE.read_text())


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?:\n\n|\Z)", text, re.DOTALL | re.MULTILINE)
    return re.findall(r"^\S.*", found[1], re.MULTILINE) if found else []


def check_documented(name, function, text):
    signature = inspect.signature(function)
    parameters = signature.parameters.keys() - {"self", "cls"}
    heads = [line.partition(" : ")[0] for line in section(text, "Parameters")]
    assert {word.strip(" *") for head in heads for word in head.split(",")} == parameters, name
    if parameters and not inspect.isclass(function):
        assert bool(section(text, "Returns")) == (signature.return_annotation is not None), name


@pytest.mark.parametrize(("name", "made_by_us", "options"), ENTRIES, ids=[e[0] for e in ENTRIES])
def test_the_reference_documents_every_parameter_and_result(name, made_by_us, options):
    value = attrgetter(name)(hv)
    text = inspect.cleandoc(value.__doc__)
    assert not text.startswith(f"{value.__name__}("), "a dataclass wrote this, and no person"
    if not made_by_us:
        check_documented(name, value, text)
    for key in re.findall(r"(?<=[:,] )\w+", options):
        member = getattr(value, key, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        if is_method and key not in ("__len__", "__getitem__"):
            assert inspect.getdoc(member), f"{name}.{key}"
            check_documented(f"{name}.{key}", member, inspect.getdoc(member))
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0


def definitions():
    for name, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                yield name, node


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for _, node in definitions() if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_docstring_starts_with_a_preposition():
    start = re.compile("(Of|With|Without|For|From|In|At|As|By|To|On|Among|About) ")
    found = [(name, n.name) for name, n in definitions() if start.match(ast.get_docstring(n) or "")]
    assert found == []


def test_every_package_says_what_it_is_for():
    for name, path in MODULES.items():
        assert ast.get_docstring(ast.parse(path.read_text())), name


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hv.recover(None, sample=9), "recover has no keyword 'sample'.*'samples'"),
        (lambda: hv.recover(None, sovler="bpdn"), "Did you mean 'solver'"),
        (lambda: hv.galerkin(None, stor="s"), "Did you mean 'store'"),
        (lambda: hv.fit([], [], input=[]), "Did you mean 'inputs'"),
        (lambda: hv.Problem(0, 0, 0, bc=0), "Problem has no keyword 'bc'.*'bcs'"),
        (lambda: hv.budget_curve(None, [], xyz=1), "It takes problem, budgets, criterion"),
    ],
)
def test_a_mistyped_keyword_is_named(call, message):
    with pytest.raises(TypeError, match=message) as caught:
        call()
    assert isinstance(caught.value, hv.InputError)


def test_typed_keywords_are_those_that_are_taken():
    def keywords(function):
        return list(inspect.signature(function).parameters)

    assert keywords_of(hv.monte_carlo)[3:] == keywords(hv.RunOptions)
    assert set(keywords_of(hv.recover)) >= set(keywords(interface.FitSettings))
    assert keywords_of(hv.certify_sampling)[3:] == keywords(hv.certify)[1:]
    assert keywords_of(hv.budget_curve)[2:] == keywords(hv.place_sensors)[2:]


def test_mypy_sees_the_real_types(tmp_path):
    stub = ast.parse((ROOT / "hvrecovery" / "__init__.pyi").read_text())
    names = [alias.asname for node in stub.body for alias in getattr(node, "names", ())]
    assert sorted(names) == hv.__all__
    (tmp_path / "user.py").write_text(
        "import hvrecovery as hv\n"
        "model = hv.Model(lambda y: y[0], [hv.Uniform(0, 1)])\n"
        "terms: int = hv.recover(model, seed=1, solver='bpdn').terms\n"
        "hv.recover(model, sead=1)\n"
    )
    done = launch(["-m", "mypy", tmp_path / "user.py"])
    (error,) = re.findall(r".*error: .*", done.stdout)
    assert 'user.py:4: error: Unexpected keyword argument "sead"' in error
