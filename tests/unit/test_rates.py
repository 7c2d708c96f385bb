"""The logic of shared rates, on a made-up clock."""

import asyncio
import random
from collections import deque
from itertools import pairwise

import pytest

from context_tiers.budget import Window
from context_tiers.counting import token_counter
from executors.gate import Gate
from executors.rates.guessing import FORGET_SECONDS, Guess, revised
from executors.rates.keeper import Record, rates_for
from executors.rates.metering import Call, Metering
from executors.rates.pace import Pace
from executors.rates.timeline import Timeline
from fanfold.config import ModelSettings
from fanfold.providers.model_settings import OPENAI_URL
from fanfold.providers.rate_hints import stated_limits

MODEL = ModelSettings(
    name="m", provider="openai", model="m", base_url="http://127.0.0.1:1/v1", tokenizer="bytes"
)


class Cluster:
    """Executors that review every tenth of a second, and look at their gates every hundredth."""

    def __init__(self, **rates):
        self.rates, self.busy_until, self.ticks = rates, {}, 100_000
        self.executors, self.starts = [], []

    def add(self, sizes=()):
        waiting = deque(Call(size, 0) for size in sizes)
        self.executors.append((Pace(Metering(MODEL)), waiting))
        return waiting

    def run(self, seconds, room=64):
        for _ in range(round(seconds * 100)):
            self.ticks += 1
            now = self.ticks / 100
            for number, (pace, waiting) in enumerate(self.executors):
                if (self.ticks + number) % 10 == 0:
                    timeline = Timeline(self.busy_until, self.rates, now)
                    timeline.correct(pace.owed)
                    pace.owed = {}
                    pace.receive(pace.book(timeline, waiting, 64, now), timeline, 0)
                    self.busy_until = timeline.busy_until
                while room and waiting and pace.take(waiting[0], now):
                    self.starts.append((now, number, waiting.popleft().prompt_bytes))

    @property
    def gaps(self):
        return [later[0] - earlier[0] for earlier, later in pairwise(self.starts)]

    def burst(self, meter):
        """The smallest bucket, in seconds of the rate, that would have let every call through."""
        level = most = before = 0
        for now, _, size in self.starts:
            amount = size if meter == "tokens" else 1
            level = max(0, level - (now - before)) + amount / self.rates[meter]
            most, before = max(most, level), now
        return most


@pytest.mark.parametrize("executors", [1, 3, 8])
def test_executors_together_use_the_rate_and_no_more(executors):
    cluster = Cluster(requests=40)
    for _ in range(executors):
        cluster.add([1] * 1000)

    cluster.run(20)

    assert len(cluster.starts) == pytest.approx(800, rel=0.015)
    assert cluster.burst("requests") < 0.5


@pytest.mark.parametrize("per_minute", [0.5, 20, 120])
def test_executors_take_turns_at_a_rate_too_slow_to_divide(per_minute):
    cluster, gap = Cluster(requests=per_minute / 60), 60 / per_minute
    for _ in range(3):
        cluster.add([1] * 10)

    cluster.run(gap * 6.5)

    assert cluster.gaps == pytest.approx([gap] * 6, abs=0.011)
    assert {number for _, number, _ in cluster.starts} == {0, 1, 2}


def test_a_call_worth_many_seconds_starts_at_once_and_the_next_waits_for_it():
    cluster = Cluster(tokens=100)
    cluster.add([3000, 10])

    cluster.run(0.2)
    assert len(cluster.starts) == 1
    cluster.run(31)

    assert cluster.gaps == pytest.approx([30], abs=0.011)


def test_a_mix_of_small_and_large_calls_reaches_both_limits():
    cluster = Cluster(requests=50, tokens=20_000)
    for _ in range(2):
        cluster.add([100, 700] * 500)

    cluster.run(20)

    assert len(cluster.starts) == pytest.approx(1000, rel=0.02)
    assert max(cluster.burst("requests"), cluster.burst("tokens")) < 1


def test_neither_idling_nor_a_new_executor_earns_a_call():
    cluster = Cluster(requests=0.1)
    first = cluster.add([1])
    cluster.run(3)
    cluster.add([1])
    cluster.run(100)
    first.extend([Call(1, 0), Call(1, 0)])
    cluster.add([1])

    cluster.run(30)

    assert len(cluster.starts) == 5
    assert min(cluster.gaps) > 9.98


def test_times_that_were_missed_for_want_of_a_place_are_not_made_up_in_a_burst():
    cluster = Cluster(requests=40)
    for _ in range(4):
        cluster.add([1] * 200)

    cluster.run(10, room=0)
    cluster.run(5)

    assert len(cluster.starts) >= 200
    assert cluster.burst("requests") <= 1


def test_a_large_call_cannot_leave_on_the_ticket_of_a_small_one():
    pace, timeline = Pace(Metering(MODEL)), Timeline({}, {"tokens": 100}, 50)
    pace.receive(pace.book(timeline, [Call(10, 0)], 1, 50), timeline, 0)

    assert not pace.take(Call(1000, 0), 50)


@pytest.mark.parametrize(("used", "wait"), [(500, 5), (1000, 10), (3000, 30)])
def test_reported_usage_moves_the_next_call(used, wait):
    timeline = Timeline({}, {"tokens": 100}, 50)
    timeline.book({"tokens": 1000})

    timeline.correct({"tokens": used - 1000})

    assert timeline.backlog_seconds == wait


@pytest.mark.parametrize(
    ("fields", "short", "long"),
    [
        ({"base_url": OPENAI_URL}, 1000, 5000),
        ({}, 1000, 5020),
        ({"provider": "anthropic"}, 120, 5020),
        ({"provider": "gemini"}, 100, 5000),
    ],
)
def test_tokens_are_counted_as_the_provider_counts_them(fields, short, long):
    metering = Metering(MODEL.model_copy(update=fields))

    counts = [metering.counted(Call(0, 1000), read, 20)["tokens"] for read in (100, 5000)]

    assert counts == [short, long]


def test_reported_usage_improves_the_next_prediction():
    metering, call = Metering(MODEL.model_copy(update={"provider": "anthropic"})), Call(4000, 500)
    assert metering.expected(call)["tokens"] == 4500

    metering.note_usage(call, read=1000, written=20)

    assert metering.expected(call)["tokens"] == pytest.approx(1020, abs=1)


def test_a_configured_limit_overrides_a_stated_one_and_a_guess_only_lowers():
    model = MODEL.model_copy(update={"requests_per_minute": 6000})
    stated = {"requests": 60, "tokens": 60_000}

    assert rates_for(MODEL, Record()) == {}
    assert rates_for(model, Record({}, stated, Guess(500))) == {"requests": 98, "tokens": 980}
    assert rates_for(model, Record({}, stated, Guess(5)))["requests"] == 5


@pytest.mark.parametrize(
    ("headers", "limits"),
    [
        (
            {"x-ratelimit-limit-requests": "500", "x-ratelimit-limit-tokens": "30000"},
            {"requests": 500, "tokens": 30_000},
        ),
        (
            {
                "anthropic-ratelimit-requests-limit": "50",
                "anthropic-ratelimit-tokens-limit": "8000",
                "anthropic-ratelimit-input-tokens-limit": "30000",
                "anthropic-ratelimit-output-tokens-limit": "8000",
            },
            {"requests": 50, "input_tokens": 30_000, "output_tokens": 8000},
        ),
        *[({"x-ratelimit-limit-tokens": bad}, {}) for bad in ("", "0", "-1", "nan", "inf", "a")],
    ],
)
def test_limits_are_read_from_headers(headers, limits):
    assert stated_limits(headers) == limits


@pytest.mark.parametrize(
    ("window", "rate", "tokens"), [(None, 5000, 5000), (8000, 5000, 5000), (4000, 5000, 4000)]
)
def test_the_window_is_no_larger_than_a_minute_of_tokens(window, rate, tokens):
    model = MODEL.model_copy(update={"context_window": window, "tokens_per_minute": rate})

    assert Window(model, token_counter(model)).tokens == tokens


class Guesser:
    """Offers 300 calls a second, or as many as the guess allows."""

    def __init__(self):
        self.guess, self.now, self._due = Guess(), 1000.0, 0.0

    def run(self, seconds, limit=300, stray=0.0):
        """Returns the calls accepted in a second, and the share refused."""
        chance, level, all_sent, all_refused = random.Random(0), 0.0, 0, 0
        for _ in range(round(seconds * 10)):
            self.now += 0.1
            sent, self._due = divmod(self._due + min(self.guess.rate or 300, 300) / 10, 1)
            level = min(limit, level + limit / 10)
            passed = sum(chance.random() >= stray for _ in range(int(min(sent, level))))
            level -= passed
            self.guess = revised(self.guess, int(sent), int(sent) - passed, self.now)
            all_sent, all_refused = all_sent + sent, all_refused + sent - passed
        return (all_sent - all_refused) / seconds, all_refused / all_sent


def test_an_unstated_limit_is_found_and_followed_down_and_up():
    guesser = Guesser()
    for limit in (40, 10, 150):
        guesser.run(30, limit)

        accepted, refused = guesser.run(120, limit)

        assert accepted > 0.9 * limit
        assert refused < 0.1


@pytest.mark.parametrize("stray", [0.02, 0.15, 0.3])
def test_refusals_that_slowing_down_does_not_cure_do_not_slow_a_run(stray):
    accepted, _ = Guesser().run(120, stray=stray)

    assert accepted > 0.9 * 300 * (1 - stray)


def test_a_first_guess_that_was_too_high_is_cut_again():
    guess = revised(revised(Guess(), 64, 30, 1000), 1000, 960, 1001)
    assert guess.rate > 60

    guess = revised(guess, 65, 35, guess.round_began + 1.01)

    assert 25 < guess.rate < 35


def test_a_long_outage_does_not_bring_the_guess_to_nothing():
    guesser = Guesser()
    guesser.run(30, limit=40)

    guesser.run(200, limit=0)

    assert guesser.guess.rate > 4


def test_a_guess_is_dropped_once_nothing_is_refused():
    guesser = Guesser()
    guesser.run(10, limit=40)
    assert guesser.guess.rate

    guesser.run(FORGET_SECONDS + 10, limit=1000)

    assert (guesser.guess.rate, guesser.guess.round_began) == (None, None)


@pytest.mark.parametrize(("rates", "demand"), [({}, 3), ({"requests": 0.001}, 0)])
async def test_calls_that_wait_for_a_rate_want_no_places(rates, demand):
    pace = Pace(Metering(MODEL))
    gate, now = Gate(pace), asyncio.get_running_loop().time()
    calls = [asyncio.create_task(gate.enter("run", Call(1, 1))) for _ in range(3)]
    await asyncio.sleep(0)
    timeline = Timeline({"requests": now + 1000}, rates, now)

    pace.receive(pace.book(timeline, gate.in_turn(), 1, now), timeline, 0)

    assert (gate.waiting, gate.demand) == (3, demand)
    for call in calls:
        call.cancel()
    await asyncio.gather(*calls, return_exceptions=True)
    assert not gate.is_in_use
