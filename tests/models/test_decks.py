"""Templates, and the point that they really write."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hvrecovery as hv
from hvrecovery.models.simulator import dakota, dprepro
from hvrecovery.models.simulator.deck import Deck
from hvrecovery.models.simulator.pest import PestTemplate, in_width
from hvrecovery.models.simulator.rounding import number_text
from hvrecovery.models.simulator.templates import JinjaTemplate

INPUTS = hv.Inputs.of(
    {
        "k": hv.Uniform(1, 2),
        "v": [hv.Normal(0, 1)] * 2,
        "metal": hv.Choice(["steel", "brass"]),
        "n": 8,
    }
)
POINT = np.array([1.23456, -0.98765, 0.5, 1])


def filled(folder, text, point=POINT, inputs=INPUTS):
    (folder / "t").write_bytes(text if isinstance(text, bytes) else text.encode())
    found = Deck(inputs, {"deck": folder / "t"}, []).fill(point)
    return found.files["deck"], found.point


@pytest.mark.parametrize(
    ("template", "text", "k"),
    [
        ("{{ k }} {{ metal }} {{ n }}", "1.23456 brass 8", 1.23456),
        ('{{ "%8.2f" | format(k) }}', "    1.23", 1.23),
        ('{{ "{:.3e}".format(k) }}', "1.235e+00", 1.235),
        ('{{ "%d%% %.1f" % (n, 1000 * k) }}', "8% 1234.6", 1.2346),
        ("{{ (k * 100) | int }}", "123", 1.23),
        ("{{ k | round(2, 'ceil') }}", "1.24", 1.24),
        ('{{ "%.1f" % (10 ** k) }}', "17.2", math.log10(17.2)),
        ('{{ "%.3f" % sqrt(k * k + 1) }}', "1.589", math.sqrt(1.589**2 - 1)),
        ('{% set w = 2 - k %}{{ "%.2f" % w }}', "0.77", 1.23),
        ('{{ "%.2f" % k }} {{ k }}', "1.23 1.23", 1.23),
        ('{{ "%.0f" % k }} {{ k }}', "1 1.23456", 1.23456),
        ('{{ "%.2f" % (k * v[1]) }}', "0.62", 1.23456),
        ("{{ inputs['k'] }} ${#x} {a}", "1.23456 ${#x} {a}", 1.23456),
        ("ptf $\n$K   $,$k      $,$ METAL $ $n$", "1.2346,   1.2346,    brass   8", 1.2346),
    ],
)
def test_what_is_written_and_what_is_fitted(tmp_path, template, text, k):
    found, point = filled(tmp_path, template)
    assert found.decode() == text
    assert np.allclose(point, [k, *POINT[1:]], rtol=1e-12)


@pytest.mark.parametrize(
    ("template", "text"),
    [
        ("{{ b }} {{ c }} {{ n }} {{ m }} {{ v[0] }}", "20.0 30.0 20 30 1.0"),
        ("ptf ~\n~b   ~~c   ~~n~", "  20.0  30.0 20"),
        ("{{ k }} {{ 1e-5 }}", "7.81234567890123e-09 1.0e-05"),
        ("{{ -k * 1e-100 }}", "-7.812345678901e-109"),
    ],
)
def test_numbers_keep_their_point_and_fit_twenty_characters(tmp_path, template, text):
    laws = {"k": hv.Uniform(0, 1), "c": hv.Choice([10.0, 30.0]), "m": hv.Choice([10, 30])}
    inputs = hv.Inputs.of(laws | {"b": 20.0, "n": 20, "v": [1, 2.5]})
    point = np.array([7.812345678901232e-9, 30, 30])
    assert filled(tmp_path, template, point, inputs)[0].decode() == text


@given(st.floats(-1e300, 1e300))
def test_any_number_fits(value):
    text = number_text(value)
    assert len(text) <= 20
    assert "." in text
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


def test_a_template_of_dakotas_is_filled_as_its_own_preprocessor_does(tmp_path):
    text = "a {k=1.0} {q=2} {k*q} { k } \\{x\\} {2**q}\n{% u = 4 %}\n{u} {q=5} {q}\n"
    (tmp_path / "t").write_text(text)
    deck = Deck(hv.Inputs.of({"k": hv.Uniform(7, 8)}), {"deck": tmp_path / "t"}, [], "dprepro")
    assert deck.fill(np.array([7.5])).files["deck"] == b"a 7.5 2 15.0 7.5 {x} 4\n4 5 5\n"
    (tmp_path / "t").write_text("{k=1.0}")
    with pytest.raises(hv.InputError, match=r'no uncertain input reaches.*syntax = "dprepro"'):
        hv.Simulator(["cat"], {"k": hv.Uniform(7, 8)}, {"u": "u"}, templates={"d": tmp_path / "t"})


def test_variables_stand_as_dakota_sorts_them():
    """In the order of the parameters file that Dakota 6.16 writes for these."""
    laws = {
        "normal": hv.Truncated(hv.Normal(1, 1), lower=0),
        "lognormal": hv.LogNormal(mean=1, std=0.1),
        "uniform": hv.Uniform(1, 2),
        "loguniform": stats.loguniform(1, 2),
        "triangular": stats.triang(0.5),
        "exponential": stats.expon(),
        "beta": hv.Beta(2, 2),
        "gamma": hv.Gamma(2, scale=1),
        "gumbel": stats.gumbel_r(),
        "frechet": stats.invweibull(9),
        "weibull": hv.Weibull(2, scale=1),
        "poisson": stats.poisson(2),
        "string": hv.Choice(["a", "b"]),
        "real": hv.Choice([10.0, 30.0]),
        "state": 20.0,
        "count": 3,
    }
    given = [*reversed([*laws][:-2]), "count", "state"]
    inputs = hv.Inputs.of({"design": 3.0} | {name: laws[name] for name in given})
    for sort, names in ((True, [*laws]), (False, given)):
        variables = dakota.variables_at(inputs, inputs.centre_and_step()[0], sort=sort)
        assert [variable.name for variable in variables] == ["design", *names]


def test_vectors_are_traced_through_loops(tmp_path):
    found, point = filled(tmp_path, '{% for x in v %}{{ "%.1f" % x }} {% endfor %}')
    assert (found, point[1:3].tolist()) == (b"-1.0 0.5 ", [-1, 0.5])
    assert filled(tmp_path, "ptf ~\n~v[0]~")[0] == b"-.9877"


def test_rounding_never_leaves_an_inputs_range(tmp_path):
    inputs = hv.Inputs.of({"a": hv.Uniform(0.104, 0.296), "b": hv.LogNormal(mean=1, std=1)})
    text, point = filled(tmp_path, '{{ "%.2f %.1f" % (a, b) }}', np.array([0.2959, 0.04]), inputs)
    assert (text, point.tolist()) == (b"0.29 0.1", [0.29, 0.1])
    tiny = hv.Inputs.of({"k": hv.Uniform(1e-9, 2e-9)})
    with pytest.raises(hv.InputError, match="Write more digits"):
        filled(tmp_path, '{{ "%.3f" % k }}', np.array([1.5e-9]), tiny)


def test_other_bytes_reach_the_simulator_unchanged(tmp_path):
    assert filled(tmp_path, b"20\xb0C\r\n{{ n }}\r\n")[0] == b"20\xb0C\r\n8\r\n"
    for encoding in ("utf-8-sig", "utf-16"):
        assert filled(tmp_path, "ptf ~\r\n~n~\r\n".encode(encoding))[0] == b"  8\r\n"


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("{{ kk }}", "Did you mean 'k'"),
        ("\n{{ k", "line 2"),
        ("{{ v[2] }}", "cannot be filled"),
        ("{{ k.__class__.__mro__ }}", "unsafe"),
        ("{{ k._written }}", "unsafe"),
        ("{% include 'other' %}", "cannot be filled"),
        ("ptf ~\n\n~ k", "line 3, has a ~ without"),
        ("ptf ~\n~ h ~", "names 'h'"),
        ("ptf ~\n~v~", "entries 0 to 1"),
    ],
)
def test_bad_templates_are_refused(tmp_path, template, message):
    with pytest.raises(hv.InputError, match=message):
        filled(tmp_path, template)


@given(st.floats(-1e99, 1e99).filter(lambda x: abs(x) > 1e-99), st.integers(8, 25))
def test_pest_numbers_fill_their_width(value, width):
    text = in_width(value, width)
    assert len(text) <= width
    assert "." in text
    assert abs(float(text) - value) <= 5.01 * 10.0 ** (6 - width) * abs(value)


PIECES = [
    "~",
    "k",
    "v[0]",
    "v[",
    " ",
    "\n",
    "{{",
    "}}",
    "{%",
    "%}",
    "%",
    "|",
    "[",
    "]",
    "1e",
    "9",
    "fail",
    "{",
    "}",
    "=",
    "\\",
]


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=12).map("".join))
def test_any_text_is_read_or_refused(text):
    values = {"k": 1.5, "v": [1.0]}
    with suppress(hv.InputError):
        assert len(PestTemplate("t", f"ptf ~\n{text}", ["k", "v"]).fill(values)) == len(text)
    with suppress(hv.InputError):
        assert isinstance(JinjaTemplate("t", text, ["k", "v"]).fill(values), str)
    with suppress(hv.InputError):
        template = JinjaTemplate("t", dprepro.as_jinja("t", text, ["k", "v"]), ["k", "v"])
        assert isinstance(template.fill(values), str)
    with suppress(hv.InputError):
        results = dakota.results(text)
        assert len(results.values) == len(results.labels) > 0


def test_dakotas_results_in_their_forms():
    results = dakota.results("1.5D+00 mass\n-2\n[1 2]\n[ 3\n 4 ]\n[[ 1 0\n 0 1 ]]")
    assert (results.values.tolist(), results.labels) == ([1.5, -2], ["mass", None])
    assert results.jacobian(2).tolist() == [[1, 2], [3, 4]]
    assert dakota.results("1 b 2 a").order_of(["a", "b"]) == [1, 0]
    assert dakota.results("1 f1 2 f2").order_of(["a", "b"]) == [0, 1]
    for text, message in [
        (" FAILED", "FAILED"),
        ("1", "1 values, and 2"),
        ("1 b 2 c", "b as number 1"),
    ]:
        with pytest.raises(hv.InputError, match=message):
            dakota.results(text).order_of(["a", "b"])
