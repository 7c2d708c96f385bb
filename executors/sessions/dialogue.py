"""A conversation, and the prompt that it makes once its older part has been shortened."""

from collections.abc import Callable, Iterable, Sequence

from pydantic import BaseModel

from fanfold.providers.chat import Message, tool_result

_SO_FAR = "What has happened so far, shortened:"
_REQUEST = "What you are asked now:"


class Gist(BaseModel):
    text: str = ""
    covers: int = 0
    """It stands in for so many messages, from the first."""


class Dialogue(BaseModel):
    system: str
    messages: list[Message]
    """All of them, whole."""
    request_at: int
    """The message that asks for the present work. It is never shortened."""
    gist: Gist = Gist()

    @classmethod
    def of(cls, system: str, history: Iterable[Message], request: str) -> "Dialogue":
        messages = [*_with_every_result(history), said(request)]
        return cls(system=system, messages=messages, request_at=len(messages) - 1)

    def prompt(self, gist: Gist) -> list[Message]:
        opening = [said(f"{_SO_FAR}\n{gist.text}")] if gist.covers else []
        if self.request_at < gist.covers:
            opening.append(said(f"{_REQUEST}\n{self.messages[self.request_at]['content']}"))
        system: Message = {"role": "system", "content": self.system}
        return [system, *_alternating([*opening, *self.messages[gist.covers :]])]

    def cut(self, room: float, count: Callable[[str], int]) -> int:
        """How many messages to shorten, so that those after them take at most `room`."""
        cut, tokens = len(self.messages), 0
        for place in reversed(range(self.gist.covers + 1, len(self.messages))):
            tokens += count(as_text(self.messages[place]))
            if tokens > room:
                break
            if self.messages[place]["role"] != "tool":  # a result stays with its call
                cut = place
        return cut

    def passages(self, cut: int) -> list[str]:
        """What is to be shortened."""
        places = [n for n in range(self.gist.covers, cut) if n != self.request_at]
        return list(filter(None, [self.gist.text, *(as_text(self.messages[n]) for n in places)]))


def said(text: str) -> Message:
    return {"role": "user", "content": text}


def as_text(message: Message) -> str:
    """The labels are in lower case, or a merge would have to keep them as it keeps names."""
    calls = [f"called {c['name']} with {c['arguments']}" for c in message.get("tool_calls", ())]
    return "\n".join([f"{message['role']}: {message['content']}", *calls])


def _alternating(messages: Sequence[Message]) -> list[Message]:
    """Some servers refuse two messages of the user's in a row."""
    joined: list[Message] = []
    for message in messages:
        if joined and joined[-1]["role"] == message["role"] == "user":
            joined[-1] = said(f"{joined[-1]['content']}\n\n{message['content']}")
        else:
            joined.append(message)
    return joined


def _with_every_result(history: Iterable[Message]) -> list[Message]:
    """An interrupted run may have left calls without results, which providers refuse."""
    whole: list[Message] = []
    missing: list[Message] = []
    for message in history:
        if message["role"] == "tool":
            del missing[:1]
        else:
            whole += missing
            missing = [tool_result(call, "Interrupted.") for call in message.get("tool_calls", ())]
        whole.append(message)
    return whole + missing
