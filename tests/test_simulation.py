"""The simulator against the solvers, and its intervals against their stated rate."""

import numpy as np
import pytest
from scipy import stats
from test_properties import five_models, time_law

import qlib
from qlib import Deterministic, Erlang, Exponential, Uniform

SURE = 1 - 1e-6
TIMES = [0.0, 0.63, 2.21, 5.37]


def assert_covers(estimate, truth):
    assert np.all(estimate.covers(truth)), (estimate.value, estimate.half_width, truth)
    assert np.all(estimate.half_width < 0.25 * np.abs(truth) + 0.02), "too wide to test anything"


@pytest.mark.parametrize("seed", range(8))
def test_every_model_with_every_law(seed):
    for queue in five_models(seed, 1.0):
        run = qlib.simulate(queue, 400_000, rng=seed, confidence=SURE)
        assert_covers(time_law(run).mean(), time_law(queue).mean())
        assert_covers(time_law(run).cdf(TIMES), time_law(queue).cdf(TIMES))
        if hasattr(queue, "queue_length"):
            assert_covers(run.queue_length().pmf(range(6)), queue.queue_length().pmf(range(6)))
        if hasattr(queue, "loss_probability"):
            assert_covers(run.loss_probability(), queue.loss_probability())


def test_the_questions_of_the_dependent_service_queue():
    services = [Uniform(0.2, 2), Deterministic(0.7), Erlang(2, 4)]
    queue = qlib.DependentServiceQueue(
        arrival_rate=0.5, batch={1: 0.6, 3: 0.4}, services=services, capacity=5
    )
    for question in [
        lambda q: q.transient([0, 0.33, 3.07], start=2).pmf([0, 2, 5]),
        lambda q: q.transient([0.33, 3.07]).mean(),
        lambda q: q.busy_period().sf([0.5, 3.07]),
        lambda q: q.busy_period(start=5).var(),
        lambda q: q.busy_queue_length([[0.33], [3.07]], [0, 1, 5]),
        lambda q: q.virtual_waiting_time().cdf(TIMES),
        lambda q: q.virtual_waiting_time(3.07, start=1).mean(),
        lambda q: q.waiting_time().ppf(0.8),
        lambda q: q.queue_length("departure").moment(2),
    ]:
        assert_covers(
            question(qlib.simulate(queue, 400_000, rng=1, confidence=SURE)), question(queue)
        )


def test_the_questions_of_the_other_queues():
    _, vacation, markov, bulk, _ = five_models(3, 1.0)
    costs = {
        "holding": lambda n: n**1.5,
        "service": [3, 1, 2, 5],
        "startup": 2,
        "idle": 1,
        "reward": 0.2,
    }
    for queue, question in [
        (vacation, lambda q: q.joint_pmf([0, 1, 4])),
        (vacation, lambda q: q.joint_pmf(2, at="arrival")),
        (markov, lambda q: q.seen_on_arrival(2, [0.2, 0.9, np.inf])),
        (bulk, lambda q: q.cost_rate(**costs)),
        (bulk, lambda q: q.mean_busy_period()),
        (bulk, lambda q: q.throughput()),
        (bulk, lambda q: q.idle_probability()),
    ]:
        assert_covers(
            question(qlib.simulate(queue, 400_000, rng=1, confidence=SURE)), question(queue)
        )


@pytest.mark.parametrize(
    "options",
    [
        {"policy": qlib.DPolicy(2.5), "service": Uniform(0.2, 1.8)},
        {
            "policy": qlib.DPolicy(2.5),
            "service": qlib.Empirical([0.3, 0.5, 2]),
            "setup": Deterministic(0.5),
        },
        {
            "policy": qlib.DPolicy(2),
            "service": qlib.Mixture([0.5, 0.5], [Deterministic(0.5), Exponential(1)]),
        },
        {"policy": qlib.DPolicy(2), "first_service": Erlang(2, 1), "vacation": Uniform(0, 3)},
        {"policy": qlib.NPolicy(3), "vacation": stats.lognorm(0.5)},
        {
            "policy": qlib.TPolicy(1.5),
            "interarrival": Uniform(0.5, 3.5),
            "first_service": Deterministic(2),
        },
        {
            "policy": qlib.TPolicy(0.7),
            "interarrival": Deterministic(1),
            "service": qlib.Empirical([0.2, 0.5, 1.5]),
        },
    ],
)
def test_combined_starts(options):
    queue = qlib.ModifiedStartQueue(
        **{"interarrival": Exponential(0.5), "service": Exponential(1), **options}
    )
    run = qlib.simulate(queue, 400_000, rng=1, confidence=SURE)
    assert_covers(run.waiting_time().cdf(TIMES), queue.waiting_time().cdf(TIMES))
    assert_covers(run.idle_period().mean(), queue.idle_period().mean())
    costs = {"switching": 7, "waiting": 1}
    assert_covers(run.cost_per_customer(**costs), queue.cost_per_customer(**costs))


def test_intervals_cover_at_their_stated_rate():
    queue = qlib.DependentServiceQueue(arrival_rate=0.5, services=[Exponential(1)])
    hits = []
    for seed in range(300):
        run = qlib.simulate(queue, 20_000, rng=seed, confidence=0.9)
        hits.append(
            [
                run.queue_length().moment(1).covers(1),
                run.queue_length().pmf(0).covers(0.5),
                run.waiting_time().sf(2).covers(0.5 * np.exp(-1)),
                run.busy_period().moment(1).covers(2),
            ]
        )
    # The standard error of each share is 0.017, so intervals too wide fail as well.
    assert np.mean(hits, axis=0) == pytest.approx([0.9] * 4, abs=0.055)


def test_a_seed_fixes_the_answers_in_any_order():
    queue = five_models(0, 1.0)[0]
    first, second, other = (qlib.simulate(queue, 20_000, rng=seed) for seed in (5, 5, 6))
    second.busy_period().mean()
    assert (
        first.waiting_time().cdf(1) == second.waiting_time().cdf(1) != other.waiting_time().cdf(1)
    )


def test_a_run_too_short_for_its_load_warns():
    queue = qlib.DependentServiceQueue(arrival_rate=0.999, services=[Exponential(1)])
    with pytest.warns(qlib.AccuracyWarning, match="too short"):
        qlib.simulate(queue, 20_000, rng=1).queue_length().mean()


def test_an_event_that_was_never_seen_still_has_an_interval():
    queue = qlib.DependentServiceQueue(arrival_rate=0.5, services=[Exponential(1)], capacity=60)
    loss = qlib.simulate(queue, 10_000, rng=1).loss_probability()
    assert loss.value == 0 and loss.covers(queue.loss_probability())
