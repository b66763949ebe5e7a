"""Updates on grids: against enumeration on tiny ones, and by the paper's promises on larger ones."""

import pickle

import matplotlib
import numpy as np
import pytest
from scipy import sparse

import boundwise as bw
from boundwise import ensemble as en
from oracles import grid_fields as fields

pytestmark = pytest.mark.filterwarnings("error::boundwise.BoundwiseWarning")


def problem(shape, classes=2, size=30, sigma=2, seed=0):
    """The truth, members, known classes, and the log-likelihood of those and of noisy readings."""
    rng = np.random.default_rng(seed)
    truth, *members = fields.cut(fields.smooth_noise(rng, size + 1, shape, sigma), classes)
    known = fields.wells(rng, truth, min(truth.size // 3, 12))
    logs = en.gaussian(truth + rng.normal(0, 1.5, shape), range(classes), 1.5) + en.hard(known, classes)
    return truth, np.array(members), known, logs


SHAPE = (6, 9)
TRUTH, MEMBERS, KNOWN, LOGS = problem(SHAPE, size=6)


def drawn_from_a_mesh(shape, classes, liking):
    rng = np.random.default_rng(classes)
    states, prior = fields.mesh_law(shape, classes, liking, 0.5 * rng.normal(size=(*shape, classes)))
    return rng, states, prior, states[rng.choice(len(states), 4000, p=prior)]


def distance(members, states, probabilities, classes):
    """The largest error in the law of a cell or of a pair of neighbours."""
    found, exact = (
        fields.marginals_and_pairs(members, classes),
        fields.marginals_and_pairs(states, classes, probabilities),
    )
    return max(abs(own - other).max() for own, other in zip(found, exact, strict=True))


@pytest.mark.parametrize(
    ("shape", "classes", "liking"),
    [((3, 4), 2, (1.5, 0.8)), ((2, 2, 2), 2, (1, -1, 1)), ((2, 3), 3, (1.2, 1.5))],
)
def test_members_of_a_known_mesh_reach_its_exact_posterior(shape, classes, liking):
    rng, states, prior, members = drawn_from_a_mesh(shape, classes, liking)
    logs = en.gaussian(members[0] + rng.normal(size=shape), range(classes), 1)
    logs += en.hard(fields.wells(rng, members[0], 1), classes)
    posterior = fields.conditioned(states, prior, logs)
    after = en.update(members, logs, grid=shape, seed=0)
    # One entry of 4,000 exact draws has a standard error of 0.008.
    assert (
        distance(after, states, posterior, classes)
        < 0.04
        < 0.3
        < distance(members, states, posterior, classes)
    )
    old, new = fields.shares(members, classes), fields.shares(after, classes)
    least, independent = abs(old - new).sum(axis=-1).mean() / 2, 1 - (old * new).sum(axis=-1).mean()
    assert (after != members).mean() < (least + independent) / 2


@pytest.mark.parametrize("method", ["optimal", "independent"])
def test_readings_that_mix_cells_give_the_exact_posterior(method):
    rng, states, prior, members = drawn_from_a_mesh((3, 3), 2, (1, 1))
    matrix, means = fields.convolution((3, 3), [-0.5, 1, -0.5]), np.array([2.0, -1.0])
    sd = rng.uniform(1, 2, 9)
    y = matrix @ means[members[0].ravel()] + rng.normal(0, sd)
    y[4] = np.nan
    misfits = (means[states.reshape(-1, 9)] @ matrix.T - y) / sd
    logs = rng.normal(0, 0.5, (3, 3, 2))
    posterior = fields.conditioned(states, prior * np.exp(-0.5 * np.nansum(misfits**2, axis=1)), logs)
    after = en.update(members, [logs, en.Linear(matrix, y, means, sd)], grid=(3, 3), method=method, seed=0)
    assert distance(after, states, posterior, 2) < 0.04 < 0.2 < distance(members, states, posterior, 2)


@pytest.mark.parametrize(
    ("shape", "classes", "sigma"), [((40, 40), 2, 3), ((36, 36), 3, 3), ((6, 14, 14), 2, 1.5)]
)
def test_the_truth_is_found_and_the_shapes_are_kept(shape, classes, sigma):
    truth, members, known, logs = problem(shape, classes, sigma=sigma)
    after = en.update(members, logs, grid=shape, seed=0)
    flat = en.update(members.reshape(30, -1), logs.reshape(-1, classes), seed=0).reshape(members.shape)
    assert fields.brier(after, truth, classes) < 0.75 * fields.brier(flat, truth, classes)
    assert fields.bodies(after) < 2 * fields.bodies(members) < fields.bodies(flat)
    assert fields.skipped_contacts(after) < 0.002
    assert (after[:, known >= 0] == known[known >= 0]).all()


def test_a_well_informs_every_direction_alike_and_leaves_far_cells_alone():
    _, members, _, _ = problem((40, 40), size=60)
    known = np.full((40, 40), -1)
    known[10, 10] = 1
    after = en.update(members, en.hard(known, 2), grid=(40, 40), seed=0)
    # Neighbours in this field agree 89% of the time.
    assert fields.agreement_with_wells(after, known) == pytest.approx(np.full((2, 2), 0.89), abs=0.1)
    assert (after != members)[:, 25:].mean() < 0.005
    agreed = members[:, 10, 10] == 1
    assert (after != members)[agreed].mean() < (after != members)[~agreed].mean() < 0.05


def test_what_all_members_know_of_a_place_outweighs_a_noisy_reading():
    truth, members, known, _ = problem((30, 30), size=60)
    informed = en.update(members, en.hard(known, 2), grid=(30, 30), seed=0)
    against = en.gaussian(np.where(known < 0, np.nan, 1 - truth), [0, 1], 0.7)
    after = en.update(informed, against, grid=(30, 30), seed=1)
    assert (after[:, known >= 0] == known[known >= 0]).mean() > 0.9


def test_channels_that_cross_the_grid_still_do():
    rng = np.random.default_rng(0)
    centres = rng.uniform(6, 26, (41, 1, 1)) + 4 * fields.smooth_noise(rng, 41, (48,), 8)[:, None]
    truth, *members = abs(np.arange(32)[:, None] - centres.clip(2, 29)) < 2.5
    known = fields.wells(rng, truth, 6)
    logs = en.gaussian(truth + rng.normal(0, 3, truth.shape), [0, 1], 3) + en.hard(known, 2)
    after = en.update(members, logs, grid=(32, 48), seed=0)
    assert fields.crossing(members) == 1
    assert fields.crossing(after) > 0.8
    assert fields.brier(after, truth, 2) < 0.7 * fields.brier(np.array(members), truth, 2)
    assert (after[:, known >= 0] == known[known >= 0]).all()


def test_sharp_seismic_is_fitted_to_its_noise_by_most_members():
    truth, members, _, _ = problem((24, 24), size=12)
    matrix = fields.convolution((24, 24), [-0.4, 0, 1, 0, -0.4])
    y = matrix @ truth.ravel() + np.random.default_rng(0).normal(0, 0.1, truth.size)
    after = en.update(
        members, en.Linear(matrix, y.reshape(24, 24), means=[0, 1], sd=0.1), grid=(24, 24), seed=0
    )
    misfits = (after.reshape(12, -1) @ matrix.T - y).std(axis=1)
    assert np.median(misfits) < 0.105
    # A member can stay in a fit that no change of one cell improves, but then only a few cells are wrong.
    assert (after != truth).mean(axis=(1, 2)).max() < 0.02


@pytest.mark.parametrize("classes", [2, 3, 8])
@pytest.mark.parametrize(
    ("shape", "size"), [((1, 1), 3), ((1, 7), 1), ((4, 1, 3), 2), ((5,), 4), ((3, 4, 5), 5)]
)
def test_no_data_changes_nothing_and_hard_data_decide(classes, shape, size):
    rng = np.random.default_rng(0)
    known = rng.integers(classes, size=shape)
    for members in (np.zeros((size, *shape), int), rng.integers(classes, size=(size, *shape))):
        nothing = en.Linear(np.ones((1, known.size)), [np.nan], range(classes), 1)
        assert np.array_equal(
            en.update(members, [en.hard(known * np.nan, classes), nothing], grid=shape), members
        )
        assert (en.update(members, en.hard(known, classes), grid=shape, seed=0) == known).all()


@pytest.mark.parametrize("classes", [2, 5])
def test_changes_vanish_with_the_data(classes):
    """Unlike no data at all, faint data take the whole way back and forward."""
    _, members, _, logs = problem((16, 16), classes, size=10)
    faint = 1e-9 * np.nan_to_num(logs, neginf=0)
    assert np.array_equal(en.update(members, faint, grid=(16, 16), seed=0), members)


def test_the_seed_alone_decides_the_result_and_the_shape_is_kept():
    _, members, _, logs = problem((90, 100), size=5)
    expected = en.update(members, logs, grid=(90, 100), seed=1, threads=1)
    assert (expected.shape, expected.dtype) == (members.shape, members.dtype)
    flat = en.update(members.reshape(5, -1), logs.reshape(-1, 2), grid=(90, 100), seed=1, threads=3)
    assert np.array_equal(flat, expected.reshape(5, -1))
    runs = en.update([MEMBERS, MEMBERS], LOGS.tolist(), grid=SHAPE, seed=1)
    assert np.array_equal(runs[0], en.update(MEMBERS, LOGS, grid=SHAPE, seed=1))
    assert not np.array_equal(runs[0], runs[1])


def test_inactive_cells_keep_what_they_hold_and_have_no_say():
    active = KNOWN < 0
    logs = np.where(active[..., None], LOGS, [np.inf, np.nan])
    expected = en.update(MEMBERS, logs, grid=SHAPE, active=active, seed=0)
    assert np.array_equal(expected[:, ~active], MEMBERS[:, ~active])
    assert (expected != MEMBERS).any()
    for filler in (-1, np.nan):
        after = en.update(np.where(active, MEMBERS, filler), logs, grid=SHAPE, active=active.ravel(), seed=0)
        np.testing.assert_array_equal(after, np.where(active, expected, filler))
    masked = np.ma.array(MEMBERS, mask=np.broadcast_to(~active, MEMBERS.shape))
    after = en.update(masked, logs, grid=SHAPE, seed=0)
    assert np.array_equal(after.mask, masked.mask)
    assert np.array_equal(after.data, expected)


def test_what_is_dropped_or_doubtful_gives_a_warning():
    with pytest.warns(bw.BoundwiseWarning, match="rules out classes at inactive cells"):
        en.update(MEMBERS, LOGS, grid=SHAPE, active=KNOWN < 0)
    total = np.ones((1, TRUTH.size))
    with pytest.warns(bw.BoundwiseWarning, match="gives weight to inactive cells"):
        en.update(MEMBERS, en.Linear(total, [20], [0, 1], 1), grid=SHAPE, active=KNOWN < 0)
    with pytest.warns(bw.BoundwiseWarning, match="-999 at y.0. is far from anything"):
        en.update(MEMBERS, en.Linear(total, [-999], [0, 1], 1), grid=SHAPE)
    wide = problem((20, 30), size=5)[1].reshape(5, -1)
    with pytest.warns(bw.BoundwiseWarning, match=r"larger bodies on a grid of \(20, 30\)"):
        en.update(wide, np.zeros((600, 2)), grid=(30, 20))


def test_a_filter_follows_a_front_and_knows_how_well():
    rng = np.random.default_rng(0)
    start = np.zeros((20, 12, 16), bool)
    start[..., 0] = True
    history = [start[0]]
    for _ in range(8):
        history.append(fields.advance_front(history[-1], rng))
    truth = np.array(history[1:])
    logs = en.gaussian(truth + rng.normal(size=truth.shape), [0, 1], 1)
    blind, water = (
        en.run_filter(start, fields.advance_front, weight * logs, grid=(12, 16), seed=0).probabilities[..., 1]
        for weight in (0, 1)
    )
    error = np.square(water - truth).mean()
    assert error < 0.7 * np.square(blind - truth).mean()
    assert 0.6 < (water * (1 - water)).mean() / error < 1.6


def test_a_filter_takes_every_form_of_observation_on_any_machine(process_pool):
    active = KNOWN < 0
    runs = np.where(active, [MEMBERS] * 3, -1)
    logs, total = np.where(active[..., None], LOGS, 0), en.Linear(active.reshape(1, -1), [20], [0, 1], 2)
    steps = [logs, [logs.reshape(-1, 2), pickle.loads(pickle.dumps(total))], total]

    def run(**options):
        return en.run_filter(
            runs, fields.drift, steps, grid=SHAPE, active=active, keep=[2], seed=0, **options
        )

    result = run()
    assert result == run(executor=process_pool) == pickle.loads(pickle.dumps(result))
    assert run(batch=2) == run(batch=2, executor=process_pool)
    assert np.array_equal(result.members, result.kept[2])
    assert (result.members[..., ~active] == -1).all()
    assert result.probabilities[-1] == pytest.approx(fields.shares(result.members.reshape(-1, *SHAPE), 2))
    assert abs((result.members == 1).sum(axis=(2, 3)) - 20).max() < 8


@pytest.mark.parametrize("classes", [2, 3])
def test_the_picture_has_members_and_probabilities_before_and_after(classes):
    matplotlib.use("agg")
    _, members, _, logs = problem((3, 4, 5), classes, size=4)
    result = en.run_filter(members, lambda members, _: members, [logs], grid=(3, 4, 5), seed=0)
    ax = result.plot(state=1, layer=2)
    maps = [panel.images[0].get_array() for panel in ax.figure.axes if panel.images]
    assert len(maps) == 8
    assert np.array_equal(maps[3], (members[:, 2] == 1).mean(axis=0))
    assert np.array_equal(maps[7], result.probabilities[0, 2, ..., 1])
    for drawn, member in ((maps[0], members[0, 2]), (maps[4], result.members[0, 2])):
        assert np.array_equal((drawn == drawn[0, 0]).all(axis=-1), member == member[0, 0])
    own = matplotlib.pyplot.figure().add_subplot()
    assert result.plot(own) is own
    assert own.images[0].get_array().shape[:2] == (4, 5)
    matplotlib.pyplot.close("all")


EYE = sparse.identity(TRUTH.size)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"grid": None}, bw.EvidenceError, r"pass grid=\(6, 9\)"),
        ({"grid": None, "log_likelihood": LOGS.reshape(-1, 2)}, bw.EvidenceError, r"pass grid=\(6, 9\)"),
        ({"grid": None, "members": MEMBERS.reshape(6, -1)}, bw.EvidenceError, r"pass grid=\(6, 9\)"),
        ({"grid": None, "log_likelihood": en.Linear(EYE, TRUTH, [0, 1], 1)}, bw.EvidenceError, "pass grid="),
        ({"grid": None, "active": KNOWN < 0}, bw.ModelError, "active needs a grid"),
        ({"grid": "6x9"}, bw.ModelError, r"grid must be \(ny, nx\)"),
        ({"grid": (9, 6)}, bw.EvidenceError, r"must have shape \(9, 6, classes\)"),
        ({"members": MEMBERS.swapaxes(1, 2)}, bw.ModelError, r"must have shape \(members, 6, 9\)"),
        ({"members": MEMBERS[0]}, bw.ModelError, r"must have shape \(members, 6, 9\)"),
        ({"members": MEMBERS - 1}, bw.ModelError, "is -1; .* marked with active="),
        ({"active": KNOWN}, bw.ModelError, "is -1; it must be true or false"),
        ({"active": KNOWN > 5}, bw.ModelError, "no active cell"),
        ({"log_likelihood": TRUTH}, bw.EvidenceError, r"gaussian\(\) and hard\(\)"),
        ({"log_likelihood": np.zeros((*SHAPE, 9))}, bw.LimitError, "9 classes are past the limit of 8"),
        ({"log_likelihood": [LOGS, en.hard(TRUTH, 3)]}, bw.EvidenceError, "2 classes, and others 3"),
        (
            {"log_likelihood": [LOGS, en.hard(1 - TRUTH, 2)]},
            bw.ImpossibleEvidenceError,
            r"at cell \(\d, \d\)",
        ),
        ({"log_likelihood": en.Linear([[1, 1]], [0], [0, 1], 1)}, bw.EvidenceError, "2 columns, and .* 54"),
        ({"order": 2}, bw.ModelError, "order is for a chain on a line"),
        ({"smoothing": 2}, bw.ModelError, "smoothing is for a chain on a line"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        en.update(**{"members": MEMBERS, "log_likelihood": LOGS, "grid": SHAPE} | change)


def test_bad_observations_are_named():
    with pytest.raises(bw.EvidenceError, match=r"classes\[1\] is -999; the classes are 0 to 1"):
        en.hard([0, -999], 2)
    with pytest.raises(bw.EvidenceError, match="y has 2 readings, and matrix has 54 rows"):
        en.Linear(EYE, [0, 1], [0, 1], 1)
    with pytest.raises(bw.ModelError, match="sd must be positive"):
        en.Linear(EYE, TRUTH, [0, 1], 0)
    with pytest.raises(bw.ModelError, match="not a finite number"):
        en.Linear([[np.nan]], [0], [0, 1], 1)
