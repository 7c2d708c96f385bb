"""The texts that carry a session from one stage to the next."""

from collections.abc import Iterator, Sequence

from fanfold.sessions.contributions import Contribution
from fanfold.store.sessions.stages import Feedback


def seed_prompt(task: str | None, feedback: Sequence[tuple[str, Feedback]]) -> str:
    """`feedback` is by the name of the stage that it was given on."""

    def parts() -> Iterator[str]:
        if task:
            yield f"The task:\n{task}"
        for stage, given in feedback:
            if given.text.strip():
                yield f"Feedback on {stage}, to be followed:\n{given.text}"
            for response in given.responses:
                yield f"Feedback on {response.key} of {stage}, to be followed:\n{response.text}"

    return "\n\n".join(parts())


def prompt_input(task: str, last_round: Sequence[Contribution]) -> str:
    """A later iteration builds on what the one before it ended with."""
    earlier = [f"To improve on, from the last round ({c.key}):\n{c.text}" for c in last_round]
    return "\n\n".join([f"The task:\n{task}", *earlier])
