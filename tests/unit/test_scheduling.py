from hypothesis import given
from hypothesis import strategies as st

from fanfold.settings import Settings
from fanfold.store.claims import Entry
from planner.scheduling import Worker, choose

IDLE = Worker({}, {})


def waiting(id, priority="background", waited=0.0, **fields):
    return Entry(id, 0, priority, False, True, False, {}, {}, waited, 0)._replace(**fields)


def order_of(queue, slots=1):
    """Each job ends before the next is chosen. Counts as the claim's statement does."""
    order = []
    while choice := choose(queue, IDLE, Settings(worker_slots=slots)):
        chosen, displaced = choice
        order.append(chosen)
        queue = [
            e._replace(passed_over=e.passed_over + 1 if chosen.priority == "interactive" else 0)
            if e.id in displaced
            else e
            for e in queue
            if e is not chosen
        ]
    return order


def test_priority_goes_before_age_and_a_recovery_before_both():
    queue = [
        waiting("old", waited=9),
        waiting("a", "interactive"),
        waiting("b", "interactive"),
        waiting("lost", is_started=True),
        waiting("in backoff", "interactive", waited=-1),
    ]
    assert [entry.id for entry in order_of(queue)] == ["lost", "a", "b", "old"]


@given(st.integers(0, 12), st.integers(0, 12), st.sampled_from([1, 64]))
def test_overdue_and_interactive_jobs_take_turns_one_to_three(overdue, interactive, slots):
    lane = {"limits": {"lane": 1}} if slots > 1 else {}
    queue = [waiting(f"b{n}", waited=15, **lane) for n in range(overdue)]
    queue += [waiting(f"i{n}", "interactive", **lane) for n in range(interactive)]

    order = "".join(entry.id[0] for entry in order_of(queue, slots))

    assert len(order) == overdue + interactive
    assert "iiii" not in order.rstrip("i")
    assert "bb" not in order.rstrip("b")


def test_background_jobs_leave_a_quarter_of_the_slots_free():
    busy, settings = Worker({}, dict.fromkeys("abc", "background")), Settings(worker_slots=4)

    assert choose([waiting("bulk", waited=99)], busy, settings) is None
    assert choose([waiting("urgent", "interactive")], busy, settings).entry.id == "urgent"


def test_a_full_key_holds_up_only_its_own_jobs():
    queue = [
        waiting("running", is_started=True, is_claimable=False, limits={"k": 1}),
        waiting("behind it", "interactive", limits={"k": 1}),
        waiting("other", limits={"other": 1}),
    ]
    assert [entry.id for entry in order_of(queue)] == ["other"]
