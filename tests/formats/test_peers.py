"""Exchange with pgmpy and pyAgrum, judged by their own inference against brute force on our model."""

import numpy as np
import pyagrum as gum
import pytest
from pgmpy import readwrite
from pgmpy.factors.discrete import DiscreteFactor, TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork, DiscreteMarkovNetwork, FactorGraph

import boundwise as bw
from oracles import brute_force
from oracles.gate_tables import with_tables

CARDINALITIES = {"wind": 2, "rain": 3, "soil": 4, "crop": 3, "owl": 2}
PARENTS = {"wind": [], "rain": ["wind"], "soil": [], "crop": ["soil", "wind", "rain"], "owl": []}
STATES = {name: [f"{name}_{letter}" for letter in "zyxw"[:count]] for name, count in CARDINALITIES.items()}


@pytest.fixture(scope="module")
def network():
    rng = np.random.default_rng(0)
    factors = [
        (
            [*parents, name],
            rng.dirichlet([0.5] * CARDINALITIES[name], [CARDINALITIES[each] for each in parents]),
        )
        for name, parents in PARENTS.items()
    ]
    return bw.Model(CARDINALITIES.values(), factors, variables=list(STATES), states=STATES.values())


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(1)
    sizes = [2, 3, 4]
    scopes = [(2, 0), (0, 1), (1, 2, 0)]
    return bw.Model(sizes, [(scope, 1e-7 * rng.random([sizes[each] for each in scope])) for scope in scopes])


@pytest.fixture(scope="module")
def bif(network, tmp_path_factory):
    path = tmp_path_factory.mktemp("peers") / "network.bif"
    network.save(path)
    return str(path)


@pytest.fixture(scope="module")
def in_pgmpy(bif):
    return readwrite.BIFReader(bif).get_model()


def marginals(model):
    found = brute_force.marginals(model.cardinalities, with_tables(model.cardinalities, model.factors))
    return {
        (name, state): pytest.approx(share, abs=1e-6)
        for name, shares in zip(model.variables, found, strict=True)
        for state, share in zip(model.states(name), shares, strict=True)
    }


def pgmpy_marginals(model):
    inference, found = VariableElimination(model), {}
    for name in model.nodes():
        factor = inference.query([name], show_progress=False).normalize(inplace=False)
        found |= {
            (name, state): share for state, share in zip(factor.state_names[name], factor.values, strict=True)
        }
    return found


def pyagrum_marginals(model):
    inference = (gum.LazyPropagation if isinstance(model, gum.BayesNet) else gum.ShaferShenoyMRFInference)(
        model
    )
    return {
        (name, state): share
        for name in model.names()
        for state, share in zip(
            model.variable(name).labels(), inference.posterior(name).tolist(), strict=True
        )
    }


def test_both_read_our_bif(network, bif, in_pgmpy):
    assert pgmpy_marginals(in_pgmpy) == marginals(network)
    assert pyagrum_marginals(gum.loadBN(bif)) == marginals(network)


def test_pgmpy_reads_our_bif_with_unusual_names(samples, tmp_path):
    model = bw.load(samples / "garden.bif")
    model.save(tmp_path / "garden.bif")
    text = (tmp_path / "garden.bif").read_text(encoding="utf-8")
    assert pgmpy_marginals(readwrite.BIFReader(string=text).get_model()) == marginals(model)


def test_pgmpy_reads_our_uai(field, tmp_path):
    field.save(path := str(tmp_path / "field.uai"))
    expected = marginals(field)
    theirs = readwrite.UAIReader(path).get_model()
    assert {
        (int(name[4:]), state): share for (name, state), share in pgmpy_marginals(theirs).items()
    } == expected
    assert np.log(theirs.get_partition_function()) == pytest.approx(
        brute_force.log_z([2, 3, 4], field.factors)
    )


def test_pyagrum_reads_our_uai_where_the_order_of_axes_does_not_matter(tmp_path):
    # Against the format's definition, pyAgrum takes the first variable of a scope to change fastest.
    model = bw.Model([2, 2], [((0,), [1e12, 3e12]), ((0, 1), [[1e-9, 2e-9], [2e-9, 7e-9]])])
    model.save(path := str(tmp_path / "field.uai"))
    found = pyagrum_marginals(gum.loadMRF(path))
    assert {(int(name), int(state)): share for (name, state), share in found.items()} == marginals(model)


@pytest.mark.parametrize("writer", ["BIFWriter", "XMLBIFWriter", "NETWriter", "XDSLWriter"])
def test_we_read_what_pgmpy_writes(network, in_pgmpy, tmp_path, writer):
    getattr(readwrite, writer)(in_pgmpy).write(str(tmp_path / "file"))
    # Its NET files have four decimals.
    tolerance = 2e-4 if writer == "NETWriter" else 1e-9
    found = {key: share.expected for key, share in marginals(bw.load(tmp_path / "file")).items()}
    assert found == pytest.approx(
        {key: share.expected for key, share in marginals(network).items()}, abs=tolerance
    )


def test_the_uai_of_pgmpy_is_not_misread_in_silence(in_pgmpy, tmp_path):
    readwrite.UAIWriter(in_pgmpy).write(str(tmp_path / "file"))
    with pytest.warns(bw.BoundwiseWarning, match="each child changes slowest, as pgmpy writes"):
        bw.load(tmp_path / "file")


@pytest.mark.filterwarnings("ignore:.*aGrUM saved this file")
@pytest.mark.parametrize("extension", ["bif", "bifxml", "net", "xdsl", "dsl"])
def test_we_read_what_pyagrum_writes(bif, tmp_path, extension):
    gum.saveBN(gum.loadBN(bif), path := str(tmp_path / f"network.{extension}"))
    assert pyagrum_marginals(gum.loadBN(path)) == marginals(bw.load(path))


def test_from_bayesian_networks(network, bif, in_pgmpy):
    assert marginals(bw.Model.from_pgmpy(in_pgmpy)) == pgmpy_marginals(in_pgmpy)
    assert marginals(ours := bw.Model.from_pyagrum(theirs := gum.loadBN(bif))) == pyagrum_marginals(theirs)
    assert (ours.variables, ours.states("rain")) == (network.variables, network.states("rain"))


def test_from_pyagrum_with_erased_nodes_and_ranges():
    gum.initRandom(1)
    theirs = gum.fastBN("gone->a[2,4]->b{x|y}<-c[0,1.5,3]")
    theirs.erase("gone")
    assert marginals(bw.Model.from_pyagrum(theirs)) == pyagrum_marginals(theirs)
    theirs = gum.fastMRF("a[3]--b{x|y}--c[4];c--d")
    assert marginals(bw.Model.from_pyagrum(theirs)) == pyagrum_marginals(theirs)


@pytest.mark.parametrize("kind", [DiscreteMarkovNetwork, FactorGraph])
def test_pgmpy_states_are_matched_by_name(kind):
    pair = DiscreteFactor([1, 0], [2, 2], [1, 2, 3, 4], state_names={1: ["a", "b"], 0: [False, True]})
    single = DiscreteFactor([1], [2], [10, 1], state_names={1: ["b", "a"]})
    theirs = kind([(1, 0)] if kind is DiscreteMarkovNetwork else [(1, pair), (0, pair), (1, single)])
    theirs.add_factors(pair, single)
    ours = bw.Model.from_pgmpy(theirs)
    assert (ours.variables, ours.states(0), ours.states(1)) == (("0", "1"), ("False", "True"), ("a", "b"))
    assert [(scope, table.tolist()) for scope, table in ours.factors] == [
        ((1, 0), [[1, 2], [3, 4]]),
        ((1,), [1, 10]),
    ]


def test_unfinished_and_foreign_models_are_refused():
    theirs = DiscreteBayesianNetwork([("a", "b")])
    theirs.add_cpds(TabularCPD("a", 2, [[0.5], [0.5]]))
    with pytest.raises(bw.ModelError, match='no table for "b"'):
        bw.Model.from_pgmpy(theirs)
    theirs.add_cpds(TabularCPD("b", 2, [[0.5], [0.5]]))
    with pytest.raises(bw.ModelError, match='"b" does not have the parents of its node'):
        bw.Model.from_pgmpy(theirs)
    with pytest.raises(bw.ModelError, match="not InfluenceDiagram"):
        bw.Model.from_pyagrum(gum.InfluenceDiagram())
    with pytest.raises(bw.ModelError, match="not BayesNet"):
        bw.Model.from_pgmpy(gum.BayesNet())


@pytest.mark.parametrize("kind", ["OR", "AND", "NoisyORNet", "NoisyOR", "NoisyAND", "Logit"])
def test_nodes_that_pyagrum_computes_keep_their_tables(kind):
    net = gum.fastBN("smoke[2];heat[2]")
    net.cpt("smoke").fillWith([0.6, 0.4])
    net.cpt("heat").fillWith([0.5, 0.5])
    weighted = kind.startswith(("Noisy", "Logit"))
    getattr(net, f"add{kind}")(gum.LabelizedVariable("alarm", "", 2), *[0.1] * weighted)
    for parent, weight in (("smoke", 0.7), ("heat", 0.4)):
        net.addWeightedArc(parent, "alarm", weight) if weighted else net.addArc(parent, "alarm")
    assert marginals(bw.Model.from_pyagrum(net)) == pyagrum_marginals(net)


def test_a_computed_table_past_the_limit_is_refused_before_it_is_filled():
    net = gum.BayesNet()
    net.addMEDIAN(gum.RangeVariable("any", "", 0, 1))
    for index in range(40):
        net.addArc(net.add(f"cause{index}", 2), net.idFromName("any"))
    with pytest.raises(bw.LimitError, match='the table of "any" has 2199023255552 entries'):
        bw.Model.from_pyagrum(net)


@pytest.mark.parametrize(
    "labels",
    [["(0, 1]", "(1, 2.5]"], ["[-1.0, 0.0)", "[0.0, inf)"], ["(0, 1)", "(1, 0)"], ["(0,1]", "other"]],
)
def test_we_read_the_intervals_that_pgmpy_writes_in_bif(load, labels):
    names = {"a": labels, "b": labels, "c": ["no", "yes"]}
    theirs = DiscreteBayesianNetwork([("a", "c"), ("b", "c")])
    theirs.add_cpds(
        *(TabularCPD(root, 2, [[0.3], [0.7]], state_names={root: labels}) for root in "ab"),
        TabularCPD(
            "c", 2, [[0.1, 0.2, 0.4, 0.9], [0.9, 0.8, 0.6, 0.1]], ["a", "b"], [2, 2], state_names=names
        ),
    )
    assert pgmpy_marginals(theirs) == marginals(load(str(readwrite.BIFWriter(theirs))))


@pytest.mark.parametrize("empirical", [False, True])
def test_we_read_the_intervals_that_pyagrum_writes_in_net(tmp_path, empirical):
    gum.initRandom(1)
    theirs = gum.fastBN("a[-1e-3,1.5,3]->c{low|high}<-b[3]")
    theirs.variable("a").asDiscretizedVar().setEmpirical(empirical)
    gum.saveBN(theirs, path := str(tmp_path / "network.net"))
    assert pyagrum_marginals(theirs) == marginals(bw.load(path))


@pytest.mark.parametrize("directed", [False, True])
def test_the_uai_of_pyagrum_is_read_in_its_own_order_with_a_warning(tmp_path, directed):
    gum.initRandom(1)
    path = tmp_path / "model.uai"
    theirs = gum.fastBN("a[2]->d[3];b[3]->d;c[4]->d") if directed else gum.fastMRF("a[2]--d[3];c[4]--a--b[3]")
    (gum.saveBN if directed else gum.saveMRF)(theirs, str(path))
    with pytest.warns(bw.BoundwiseWarning, match="read in pyAgrum's order"):
        ours = marginals(bw.load(path))
    for (name, state), share in pyagrum_marginals(theirs).items():
        assert ours[theirs.idFromName(name), int(state)].expected == pytest.approx(share, abs=1e-5)
    if directed:
        path.write_text(path.read_text().replace("   #", " #"))
        with pytest.warns(bw.BoundwiseWarning, match="if pyAgrum wrote this file"):
            bw.load(path)


@pytest.mark.parametrize(
    ("sizes", "scopes"),
    [([2, 3, 4], [(1, 2), (0,)]), ([3, 2, 4, 2], [(0, 1), (2,)]), ([2, 3], [(0,), (1,)])],
)
def test_pgmpy_reads_our_uai_with_variables_that_have_no_edge(tmp_path, sizes, scopes):
    rng = np.random.default_rng(0)
    model = bw.Model(sizes, [(scope, rng.random([sizes[each] for each in scope])) for scope in scopes])
    model.save(path := str(tmp_path / "field.uai"))
    theirs = readwrite.UAIReader(path).get_model()
    assert np.log(theirs.get_partition_function()) == pytest.approx(brute_force.log_z(sizes, model.factors))
    assert [scope for scope, _ in bw.load(path).factors] == scopes


def test_pgmpy_reads_our_uai_of_one_variable(tmp_path):
    bw.Model([2], [((0,), [0.25, 0.75])]).save(path := str(tmp_path / "coin.uai"))
    assert readwrite.UAIReader(path).get_model().cpds[0].values.tolist() == [0.25, 0.75]


def test_our_bif_quotes_no_state_that_commas_alone_can_divide(samples, tmp_path):
    # bnlearn would keep the quotes as part of each name.
    bw.load(samples / "garden.bif").save(path := tmp_path / "garden.bif")
    assert '"' not in path.read_text(encoding="utf-8")
