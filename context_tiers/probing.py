"""Finds out what a template does with its inputs, by rendering altered copies of them."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import repeat

from context_tiers.slots import Slot, slots_of
from context_tiers.tracers import traced_at_ends, traced_throughout, tracers, tracers_in
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.providers.chat import Message

Render = Callable[[Sequence[Artifact]], list[Message]]

SAMPLE_CHARACTERS = 2000
_NUMBER = "8040000917"  # for a column that the template converts before it prints it


class Probe:
    def __init__(self, render: Render) -> None:
        self._render = render

    def shown_slots(self, docs: Sequence[Artifact]) -> list[Slot]:
        """Those that the template prints, however deep in an object or a list they lie."""
        unaltered = self._prompt(docs)

        def search(slots: Sequence[Slot]) -> Iterator[Slot]:
            for slot in slots:
                numbered = self._prompt([slot.write(doc, _NUMBER) for doc in docs])
                if _NUMBER in numbered or any(self.prints(slot, docs)):
                    yield slot
                elif numbered != unaltered:
                    yield from search(slot.inner(docs))

        # The fields of a list's elements are read together, so one slot serves for them all.
        distinct: dict[tuple[str, ...], Slot] = {}
        for slot in sorted(search(slots_of(docs)), key=lambda s: self._room_in_element(s, docs)):
            distinct[slot.part, *slot.keys] = slot
        return list(distinct.values())

    def prints(self, slot: Slot, docs: Sequence[Artifact]) -> list[bool]:
        """For each of the docs, whether any of what is in this slot reaches the prompt."""
        own = [tracer for tracer, _ in zip(tracers(), docs, strict=False)]
        texts = [
            tracer + traced_throughout(slot.read(doc)[:SAMPLE_CHARACTERS], repeat(tracer))
            for tracer, doc in zip(own, docs, strict=True)
        ]
        printed = tracers_in(self._prompt(list(map(slot.write, docs, texts))))
        return [tracer in printed for tracer in own]

    def prints_whole(self, slot: Slot, docs: Sequence[Artifact], places: Collection[int]) -> bool:
        """Whether all that is in this slot reaches the prompt, for the docs at these places."""
        prompt = self._prompt(docs)
        texts = {place: slot.read(docs[place]) for place in places}
        # Tracers lengthen a text, so they are kept for those that do not appear as they are.
        altered = {place: text for place, text in texts.items() if text.strip() not in prompt}
        if not altered:
            return True
        for trace in (traced_at_ends, traced_throughout):
            supply, traced, sent = tracers(), list(docs), Counter[str]()
            for place, text in altered.items():
                traced[place] = slot.write(docs[place], traced_text := trace(text, supply))
                sent += tracers_in(traced_text)
            if sent - tracers_in(self._prompt(traced)):
                return False
        return True

    def printed_characters(self, slot: Slot, docs: Sequence[Artifact]) -> int:
        """Roughly how much of the prompt is this slot's text."""
        without = self._prompt([slot.write(doc, "") for doc in docs])
        return min(len(self._prompt(docs)) - len(without), sum(len(slot.read(d)) for d in docs))

    def _room_in_element(self, slot: Slot, docs: Sequence[Artifact]) -> int:
        """Of a list's fields, the one that the template cuts least is the best for long text."""
        if None not in slot.path:
            return 0
        return len(self._prompt([slot.write(doc, "a " * SAMPLE_CHARACTERS) for doc in docs]))

    def _prompt(self, docs: Sequence[Artifact]) -> str:
        """Empty if the template cannot take these docs."""
        try:
            return "\n".join(message["content"] for message in self._render(docs))
        except JobError:
            return ""
