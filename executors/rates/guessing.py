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
SETTLING_SECONDS = 0.7
"""For so long after a cut, calls that were booked at the old rate still leave and are refused."""
STRAY_SHARE = 0.1
"""Pacing does not begin for so few refusals."""
LOWEST_FIRST_RATE = 10.0
"""A guess that is too high is put right sooner than one that is too low."""
CUT, DEEPEST_CUT = 0.93, 0.25
FIRST_GROWTH, GROWTH_OF_GROWTH = 0.005, 1.5
HEAD_START_ROUNDS = 8
"""A round in which most calls were refused tells the limit only roughly, so growth starts brisk."""
COUNTING_ERROR = 1.25
"""Executors report late, so a round may have had that many more calls than were counted."""
MOST_NOISE = 0.6
NOISE_KEPT = 0.97
"""In each round. So a limit that was taken for noise is found out in time."""


class Guess(NamedTuple):
    rate: float | None = None
    """Requests a second."""
    refused_at: float = 0.0
    round_began: float | None = None
    """None while there is nothing to find out, and so nothing to count."""
    sent: int = 0
    refused: int = 0
    calm_rounds: int = 0
    cut_for: float = 0.0
    """The share refused in the round before this one, if that led to a cut."""
    passed_before: float = 0.0
    """The calls that got through in a second of that round."""
    noise: float = 0.0
    """A share of refusals up to this is not our doing: slowing down did not lower it."""


def started_afresh(now: float) -> Guess:
    return Guess(refused_at=now, round_began=now + SETTLING_SECONDS)


def revised(guess: Guess, sent: int, refused: int, now: float) -> Guess:
    """Add one executor's counts, and close the round if it has seen enough."""
    if guess.round_began is not None and _is_stale(guess, now):
        guess = Guess()
    if guess.round_began is None and not refused:
        return guess
    began = now if guess.round_began is None else guess.round_began
    if now < began:
        return guess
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
        judged = _judged(guess, seconds)
        began = now + SETTLING_SECONDS if judged.cut_for else now
        return judged._replace(round_began=began, sent=0, refused=0)
    return guess


def _is_stale(guess: Guess, now: float) -> bool:
    return now - guess.refused_at > (FORGET_SECONDS if guess.rate else 2 * SLOW_ROUND_SECONDS)


def _judged(guess: Guess, seconds: float) -> Guess:
    rate, offered = guess.rate, guess.sent / seconds
    share = min(guess.refused / guess.sent, 1.0)
    passed = offered * (1 - share)

    def cut(to: float) -> Guess:
        calm = HEAD_START_ROUNDS if share > MOST_NOISE else 0
        return guess._replace(rate=to * CUT, calm_rounds=calm, cut_for=share, passed_before=passed)

    if rate is None:
        return cut(max(passed, LOWEST_FIRST_RATE)) if STRAY_SHARE < share < 1 else guess
    if share == 1:
        # An outage, or a minute's quota is used up. However long that lasts, it costs one cut.
        return guess if guess.cut_for == 1 else cut(rate / 2)
    if _was_cut_in_vain(guess, share, passed):
        noise = min(share + guess.cut_for, MOST_NOISE)
        uncut = min(rate / CUT, guess.passed_before) / (1 - share)
        return guess._replace(rate=max(rate, uncut), noise=noise, cut_for=0.0)
    noise = 0.0 if guess.cut_for else guess.noise * (NOISE_KEPT if share else 0.5)
    if share > noise:
        guess = guess._replace(noise=noise)
        return cut(max(min(rate * (1 - share), passed * COUNTING_ERROR), rate * DEEPEST_CUT))
    guess = guess._replace(noise=noise, cut_for=0.0)
    if offered < rate / 2:  # a rate that is not used is not proven
        return guess
    growth = min(FIRST_GROWTH * GROWTH_OF_GROWTH**guess.calm_rounds, 1.0)
    return guess._replace(rate=rate * (1 + growth), calm_rounds=guess.calm_rounds + (growth < 1))


def _was_cut_in_vain(guess: Guess, share: float, passed: float) -> bool:
    """Under a limit, as many get through after a cut as before, and fewer are refused."""
    if max(share, guess.cut_for) > MOST_NOISE:
        return False
    is_share_alike = guess.cut_for / 2 < share < guess.cut_for * 1.5
    return is_share_alike and passed < guess.passed_before * (1 - guess.cut_for / 2)
