"""How merged, folded or retrieved text enters a step's template.

A template may print only `doc`, or a column instead of the text. Text handed to it in the wrong
place would vanish without a word, so the frame finds the right place by rendering markers.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from context_tiers.packing import Count
from context_tiers.slots import Slot, emptied, slots_of
from context_tiers.tiers import NoFitError
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.providers.chat import Message

Render = Callable[[Sequence[Artifact]], list[Message]]

SAMPLE_SOURCES = 20
_MARKER = "804{:07d}917"  # digits, so that filters such as `upper` leave it alone
_ANY_MARKER = re.compile(r"804\d{7}917")


class Frame:
    """It renders and counts, so make and use it off the event loop."""

    def __init__(self, render: Render, count: Count, sources: Sequence[Artifact]) -> None:
        self.count = count
        self._render = render
        self._sources = sources
        self._largest = max(sources, key=lambda source: source.size)
        sample = sources[:SAMPLE_SOURCES]
        self.shown = [slot for slot in slots_of(sample) if any(self._prints(slot, sample))]
        bodies = [slot for slot in self.shown if slot.part not in ("key", "model")]
        if not bodies:
            raise NoFitError("the prompt's length does not come from its inputs")
        self.body: Slot = max(bodies, key=lambda slot: sum(len(slot.read(s)) for s in sources))
        """Where the sources have most of their text, and so where shorter text goes."""
        printed = self._prints(self.body, sample)
        example = self.body.write(sample[printed.index(True)], "")
        self.takes_any_number = all(
            all(self._prints(self.body, [example] * number)) for number in (1, 2, 3, 30)
        )
        """False if the template takes its inputs by position, as `doc` or `docs[1]`."""

    @property
    def movable(self) -> Sequence[Artifact]:
        """The sources that give way. Any others stay whole in every prompt."""
        return self._sources if self.takes_any_number else [self._largest]

    def docs_with(self, parts: Sequence[Artifact]) -> list[Artifact]:
        """The template's inputs, with `parts` in the place of the movable sources."""
        if self.takes_any_number:
            return list(parts)
        joined = parts[0]
        if len(parts) > 1:
            joined = self.body.write(joined, "\n\n".join(map(self.body.read, parts)))
        return [joined if source is self._largest else source for source in self._sources]

    def stand_in(self, text: str, answer: Artifact | None = None) -> Artifact:
        """An artifact of the sources' kind that carries `text`, and what `answer` inherited."""
        if len(self.movable) == 1:
            return self.body.write(self._largest, text)
        return self._like_the_sources(text, answer)

    def check_shows(self, parts: Sequence[Artifact]) -> None:
        """Refuse a template that would pass over any of these, such as by an `if` on a column."""
        if self.takes_any_number:
            is_shown = self._prints(self.body, parts)
        else:
            docs = self.docs_with(parts)
            place = next(n for n, source in enumerate(self._sources) if source is self._largest)
            is_shown = self._prints(self.body, docs)[place : place + 1]
        if not all(is_shown):
            raise NoFitError("the step's template would not print the shortened inputs")

    def measure(self, docs: Sequence[Artifact]) -> int:
        return sum(self.count(message["content"]) for message in self._render(docs))

    def passage(self, doc: Artifact) -> str:
        """All that the template prints of a source, as plain text."""
        others = [slot for slot in self.shown if slot != self.body and self.takes_any_number]
        labels = [f"{slot.label}: {value}" for slot in others if (value := slot.read(doc))]
        return "\n".join([*labels, self.body.read(doc)])

    def room_for_text(self, doc: Artifact, budget: float) -> int:
        """How many tokens of text the prompt can take in `doc`'s place, if that comes alone."""
        marker = _MARKER.format(0)
        marked = self._render(self.docs_with([self.body.write(doc, marker)]))
        times_printed = max(1, sum(message["content"].count(marker) for message in marked))
        without_text = self.measure(self.docs_with([self.body.write(doc, "")]))
        return int((budget - without_text) // times_printed)

    def _like_the_sources(self, text: str, answer: Artifact | None) -> Artifact:
        """Built on the first source, which an edit elsewhere does not change."""
        first = self._sources[0]
        fields = emptied(first.fields) | (answer.fields if answer else {})
        blank = replace(first, key=answer.key if answer else None, text="", model=None)
        return self.body.write(replace(blank, fields=fields, data=emptied(first.data)), text)

    def _prints(self, slot: Slot, docs: Sequence[Artifact]) -> list[bool]:
        """For each of the docs, whether what is in this slot reaches the prompt."""
        markers = [_MARKER.format(number) for number in range(len(docs))]
        try:
            messages = self._render(list(map(slot.write, docs, markers)))
        except JobError:
            return [False] * len(docs)
        printed = set(_ANY_MARKER.findall(" ".join(message["content"] for message in messages)))
        return [marker in printed for marker in markers]
