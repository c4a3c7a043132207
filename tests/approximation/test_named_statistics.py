"""A statistic is of the thing that it names: an integral, a length, a fair share, an event."""

import meshio
import numpy as np
import pytest
from scipy import stats

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.report.page.thinning import thinned
from hvrecovery.report.page.view import view_of

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

UNIT = hv.Uniform(0, 1)


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("t", [np.linspace(0, 10, 2001), np.r_[0, np.geomspace(1e-4, 10, 200)]])
def test_a_curves_indices_are_those_of_its_integral_on_any_steps(comm, shared_path, t):
    def curve(y):
        return y[0] * np.exp(-t) + y[1] * (1 - np.exp(-t))

    y = np.random.default_rng(0).random((12, 2))
    model = hv.Model(lambda y: hv.Output(curve(y), times=t), [UNIT] * 2)
    hv.recover(model, samples=12, comm=comm).save(shared_path / "s.h5")
    fitted = hv.fit(y, list(map(curve, y)), inputs=[UNIT] * 2, axes={"depth": t}, comm=comm)
    for s in (hv.load(shared_path / "s.h5"), fitted):
        assert s.sobol().total == pytest.approx([0.5 / 9, 8.5 / 9], abs=0.003)
        assert s.norm(np.ones(len(t))) == pytest.approx(len(t) ** 0.5)


@pytest.mark.parametrize("axis", [{"frequency": [1, 10, 100, 1000]}, {"well": [1, 2, 7, 90]}])
def test_decades_and_labels_count_alike(axis):
    y = np.random.default_rng(0).random((12, 4))
    assert hv.fit(y, y, inputs=[UNIT] * 4, axes=axis).sobol().total == pytest.approx([0.25] * 4)


@pytest.mark.ranks(1, 2, 3)
def test_a_vectors_length_has_its_own_statistics(comm, shared_path):
    """At the last node its components are standard normals, and its length has Rayleigh's law."""
    if comm.rank == 0:
        meshio.Mesh([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [("triangle", [[0, 1, 2]])]).write(
            shared_path / "m.vtu"
        )
    comm.Barrier()
    y = np.random.default_rng(0).standard_normal((20, 2))
    vectors = y[:, None] * [[0, 0], [1, 0], [1, 1]] + [[3, 4], [100, 0], [0, 0]]
    s = hv.fit(y, vectors, inputs=[hv.Normal(0, 1)] * 2, mesh=shared_path / "m.vtu", comm=comm)
    record, law = s.record(probabilities=[0.9], thresholds=[1]), stats.rayleigh()
    maps = record.lengths.maps
    assert maps["mean"] == pytest.approx([5, 100, law.mean()], abs=0.004)
    assert maps["std"] == pytest.approx([0, 1, law.std()], abs=0.004)
    assert (maps["quantiles"][0, 2], maps["exceedance"][0, 2]) == pytest.approx(
        (law.ppf(0.9), law.sf(1)), 0.01
    )
    assert record.lengths.shares["y0"][:2] == pytest.approx([0, 1], abs=0.01)
    assert record.extremes()["largest_std_at"] == "(1, 0)"
    assert s.plot("std").axes[0].get_title() == "Standard deviation of |u|"


@pytest.mark.parametrize("log", [False, True])
def test_maps_of_correlated_inputs_show_shapley_effects(log):
    """Of a value that is one input, another that is correlated by ρ has ρ² / 2."""
    inputs = hv.Inputs.of(dict.fromkeys("abc", hv.Normal(0, 1)), correlation={("a", "b"): 0.9})
    model = hv.Model(lambda y: np.exp([y["b"] / 50, y["c"] / 50]), inputs)
    s = hv.recover(model, samples=30, log=log)
    frame = s.to_frame()
    assert not frame.columns.str.contains("sobol").any()
    expected = np.array([[0.405, 0.595, 0], [0, 0, 1]])
    assert frame.filter(like="shapley").to_numpy() == pytest.approx(expected, abs=0.02)
    assert s.record().sensitivity.leading_fields["a"] == pytest.approx(expected[:, 0], abs=0.02)


@pytest.mark.parametrize("from_model", [False, True])
def test_the_most_likely_point_lies_in_the_event(from_model):
    laws = {
        "load": hv.Normal(30, 3),
        "t": hv.Normal(7, 0.3),
        "steel": hv.Choice(["S235", "S355"]),
    }

    def stress(y):
        return y["load"] ** 2 / y["t"] * (1.1 if y["steel"] == "S355" else 1)

    model = hv.Model(stress, laws)
    risk = hv.probability(model if from_model else hv.recover(model, samples=80), above=200)
    assert risk.most_likely["steel"] == "S355"
    assert all(199.5 < stress(risk.named(point)) < 203 for _, point in risk.regions)


@pytest.mark.parametrize("shape", [(9001,), (101, 103)])
def test_a_thinned_view_keeps_the_places_that_the_text_names(shape):
    y = np.random.default_rng(0).random((10, 1))
    spike = np.zeros(shape)
    spike.flat[4567] = 1
    record = hv.fit(y, np.multiply.outer(y[:, 0], 0.1 + spike), inputs=[UNIT]).record()
    fewer = thinned(view_of(record.space), 20_000, 40, record.extreme_places()).view
    assert fewer.places.size < 1000
    assert 4567 in fewer.places


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("risk s.h5 --output a --above 1.8 --output b", "--output is given twice"),
        ("risk s.h5 --above 1.8 --above=1.9", "--above is given twice"),
        ("stats s.h5 --out s.csv --quantiles 0.1 --quantiles 0.9", "List all values after one"),
        ("fit y.csv u.csv --log --no-log", "--log and --no-log contradict"),
        ("run m.py --fitted --no-fitted", "--fitted and --no-fitted contradict"),
        ("run m.py -ksp_type cg -ksp_type gmres", "-ksp_type is given twice"),
    ],
)
def test_an_option_that_is_given_twice_is_refused(capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
