from types import SimpleNamespace

import pytest

from cluster.sizing import GROW_AFTER_SECONDS, Trend, executors_needed
from executors.tasks import Load
from fanfold.jobs import Priority
from fanfold.version import VERSION
from planner.roster import Member, Roster


@pytest.mark.parametrize(
    ("loads", "needed"),
    [
        pytest.param([Load()] * 3, 1, id="idle"),
        pytest.param([Load(jobs=50_000, calls=2, cpu=0.05)], 1, id="waiting for a limit"),
        pytest.param([Load(jobs=900, calls=100)], 1, id="just full"),
        pytest.param([Load(jobs=900, calls=250), Load()], 3, id="more calls than it should carry"),
        pytest.param([Load(jobs=900, calls=5, cpu=0.95)] * 2, 3, id="bound by the processor"),
        pytest.param([Load(jobs=9, cpu=6.0)], 2, id="threads count as one core"),
        pytest.param([Load(cpu=1.0)] * 2, 1, id="busy starting up"),
        pytest.param([Load(jobs=9000, calls=9000)], 10, id="at the most"),
    ],
)
def test_the_need_follows_calls_in_flight_and_the_processor(loads, needed):
    assert executors_needed(loads, calls_per_executor=100, most=10) == needed


def sizes(needs, idle_seconds=10):
    trend = Trend(idle_seconds)
    return [trend.size(need, now=second) for second, need in enumerate(needs)]


def test_a_burst_adds_no_executor():
    assert set(sizes([9, 9, 1, 1, 1, 9, 9, 1])) == {1}


def test_a_lasting_need_is_met_and_outlasts_a_lull():
    grown = sizes([4] * 6 + [1] * 9 + [4])
    assert set(grown[int(GROW_AFTER_SECONDS) :]) == {4}


def test_the_pool_shrinks_to_the_greatest_recent_need():
    assert sizes([4] * 6 + [2] * 6 + [1] * 6)[-1] == 2
    assert sizes([4] * 6 + [1] * 12)[-1] == 1


def serving(priority=Priority.BACKGROUND, batch=False, attempt=1):
    roster = Roster()
    roster.replace(
        [
            Member("resident", None, True, VERSION),
            Member("hired", None, False, VERSION),
            Member("of another version", None, False, "0.0.1"),
        ]
    )
    spec = SimpleNamespace(job=None, batch=batch, inputs={"document": 9})
    lease = SimpleNamespace(priority=priority, spec=spec, attempt=attempt)
    return [member.name for member in roster.for_run(lease, ())]


def test_an_executor_of_another_version_gets_no_work():
    assert serving() == ["resident", "hired"]


def test_interactive_and_batched_runs_stay_on_the_commands_node():
    assert serving(Priority.INTERACTIVE) == serving(batch=True) == ["resident"]


def test_an_interactive_run_that_was_taken_over_may_use_any_executor():
    assert serving(Priority.INTERACTIVE, attempt=2) == ["resident", "hired"]
