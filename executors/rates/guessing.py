"""Finds the rate of a provider that refuses calls without saying what its limit is.

The calls of all executors are counted in rounds. After a round with refusals the rate is cut to a
little below what got through. After each round without, it grows: barely at first, since the limit
is probably near, and faster the longer nothing is refused.
"""

from typing import NamedTuple

FORGET_SECONDS = 300.0
"""After so long without a refusal, calls are no longer paced by a guess."""
ROUND_SECONDS, ROUND_CALLS = 1.0, 10
SLOW_ROUND_SECONDS, SLOW_ROUND_CALLS = 5.0, 3
STRAY_SHARE = 0.1
"""Pacing does not begin for so few refusals."""
LOWEST_FIRST_RATE = 1.0
CUT, DEEPEST_CUT = 0.93, 0.25
FIRST_GROWTH, GROWTH_OF_GROWTH = 0.005, 1.5
COUNTING_ERROR = 1.25
"""Executors report late, so a round may have had that many more calls than were counted."""
MOST_NOISE = 0.6
NOISE_KEPT = 0.97
"""In each round. So a limit that was taken for noise is found out in time."""


class Guess(NamedTuple):
    rate: float | None = None
    """Requests a second."""
    cuts: int = 0
    """Calls that started before the latest cut say nothing about the rate after it."""
    refused_at: float = 0.0
    round_began: float | None = None
    """None while there is nothing to find out, and so nothing to count."""
    sent: int = 0
    refused: int = 0
    calm_rounds: int = 0
    cut_for: float = 0.0
    """The share refused in the round before this one, if that led to a cut."""
    noise: float = 0.0
    """A share of refusals up to this is not our doing: slowing down did not lower it."""

    def forgotten(self) -> "Guess":
        return Guess(cuts=self.cuts + 1)


def revised(guess: Guess, sent: int, refused: int, now: float) -> Guess:
    """Add one executor's counts, and close the round if it has seen enough."""
    if guess.round_began is not None and _is_stale(guess, now):
        guess = guess.forgotten()
    if guess.round_began is None and not refused:
        return guess
    began = now if guess.round_began is None else guess.round_began
    guess = guess._replace(
        round_began=began,
        refused_at=now if refused else guess.refused_at,
        sent=guess.sent + sent,
        refused=guess.refused + refused,
    )
    seconds = now - began
    if (seconds >= ROUND_SECONDS and guess.sent >= ROUND_CALLS) or (
        seconds >= SLOW_ROUND_SECONDS and guess.sent >= SLOW_ROUND_CALLS
    ):
        return _judged(guess, seconds)._replace(round_began=now, sent=0, refused=0)
    return guess


def _is_stale(guess: Guess, now: float) -> bool:
    return now - guess.refused_at > (FORGET_SECONDS if guess.rate else 2 * SLOW_ROUND_SECONDS)


def _judged(guess: Guess, seconds: float) -> Guess:
    rate, share = guess.rate, min(guess.refused / guess.sent, 1.0)
    if rate is None:
        passed = (guess.sent - guess.refused) / seconds
        is_limit = STRAY_SHARE < share < 1
        return _cut(guess, max(passed, LOWEST_FIRST_RATE), share) if is_limit else guess
    if share == 1:
        # An outage, or a minute's quota is used up. However long that lasts, it costs one cut.
        return guess if guess.cut_for == 1 else _cut(guess, rate / 2, share)
    if guess.cut_for / 2 < share < min(guess.cut_for * 2, MOST_NOISE):
        # The cut changed nothing, so it is taken back.
        noise = min(share + guess.cut_for, MOST_NOISE)
        uncut = rate / CUT / (1 - min(guess.cut_for, noise))
        return guess._replace(rate=uncut, noise=noise, cut_for=0.0)
    guess = guess._replace(noise=guess.noise * (NOISE_KEPT if share else 0.5))
    offered = guess.sent / seconds
    if share > guess.noise:
        passed = min(rate, offered * COUNTING_ERROR) * (1 - share)
        return _cut(guess, max(passed, rate * DEEPEST_CUT), share)
    if offered < rate / 2:  # a rate that is not used is not proven
        return guess._replace(cut_for=0.0)
    growth = min(FIRST_GROWTH * GROWTH_OF_GROWTH**guess.calm_rounds, 1.0)
    calm_rounds = guess.calm_rounds + (growth < 1)
    return guess._replace(rate=rate * (1 + growth), calm_rounds=calm_rounds, cut_for=0.0)


def _cut(guess: Guess, passed: float, share: float) -> Guess:
    return guess._replace(rate=passed * CUT, cuts=guess.cuts + 1, calm_rounds=0, cut_for=share)
