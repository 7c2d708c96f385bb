"""How merged, folded or retrieved text enters a step's template.

A template may print only `doc`, a column instead of the text, or the first 60 characters of each.
Text handed to it would then vanish without a word, so the frame finds the right place for it, and
checks that it comes out whole.
"""

from collections.abc import Sequence
from dataclasses import replace

from context_tiers.packing import Count
from context_tiers.probing import Probe, Render
from context_tiers.slots import Slot, emptied
from context_tiers.tiers import NoFitError
from fanfold.artifacts import Artifact

SAMPLE_SOURCES = 20
_MARKER = "8040000000917"  # digits, so that filters such as `upper` leave it alone

_OR_MORE_ROOM = "or use a model with a larger window."


class Frame:
    """It renders and counts, so make and use it off the event loop."""

    def __init__(self, render: Render, count: Count, sources: Sequence[Artifact]) -> None:
        self.count = count
        self._render = render
        self._sources = sources
        self._by_id = {source.id: source for source in sources}
        self._probe = probe = Probe(render)
        sample = sources[:SAMPLE_SOURCES]
        self.shown = probe.shown_slots(sample)
        self.body = self._choose_body(sample)
        """Where most of the prompt's text comes from, and so where shorter text goes."""
        printed = probe.prints(self.body, sample)
        example = sample[printed.index(True)]
        self.takes_any_number = all(
            all(probe.prints(self.body, [example] * number)) for number in (1, 2, 3, 30)
        )
        """False if the template takes its inputs by position, as `doc` or `docs[1]`."""
        self._largest = sources[0] if self.takes_any_number else self._largest_printed()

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
            return self.body.write(self.movable[0], text)
        return self._like_the_sources(text, answer)

    def check_shows(self, parts: Sequence[Artifact]) -> None:
        """Refuse a template that would pass over any of these, such as by an `if` on a column."""
        docs = self.docs_with(parts)
        is_shown = self._probe.prints(self.body, docs)
        if not all(is_shown[place] for place in self._stand_ins_among(docs)):
            raise NoFitError(
                "the step's template would not print the shortened inputs",
                f"Choose the inputs with where instead of in the template, {_OR_MORE_ROOM}",
            )

    def check_whole(self, docs: Sequence[Artifact]) -> None:
        """Refuse a prompt in which the template would cut what stands in for sources."""
        places = self._stand_ins_among(docs)
        if not places or self._probe.prints_whole(self.body, docs, places):
            return
        # A part of a source that the template passes over is not missed.
        is_shown = self._probe.prints(self.body, docs)
        was_shown = self._probe.prints(self.body, [self._by_id.get(d.id, d) for d in docs])
        owed = [place for place in places if is_shown[place] or was_shown[place]]
        if not self._probe.prints_whole(self.body, docs, owed):
            raise NoFitError(
                f'the step\'s template would cut the shortened "{self.body.label}", '
                "as truncate or a slice does",
                f'Print "{self.body.label}" whole in the template, {_OR_MORE_ROOM}',
            )

    def no_room(self, wanted: str) -> NoFitError:
        """Only the body is ever shortened, so no way helps if the rest fills the prompt."""
        others = ", ".join(f'"{slot.label}"' for slot in self.shown if slot != self.body)
        rest = f"the rest of the prompt, with {others}," if others else "the rest of the prompt"
        return NoFitError(
            f"{rest} leaves no room for {wanted}",
            f'Only "{self.body.label}" can be shortened. Condense other long parts in steps of '
            f"their own, shorten the template, lower max_output_tokens, {_OR_MORE_ROOM}",
        )

    def measure(self, docs: Sequence[Artifact]) -> int:
        return sum(self.count(message["content"]) for message in self._render(docs))

    def passage(self, doc: Artifact) -> str:
        """All that the template prints of a source, as plain text."""
        others = [slot for slot in self.shown if slot != self.body and self.takes_any_number]
        labels = [f"{slot.label}: {value}" for slot in others if (value := slot.read(doc))]
        return "\n".join([*labels, self.body.read(doc)])

    def room_for_text(self, doc: Artifact, budget: float) -> int:
        """How many tokens of text the prompt can take in `doc`'s place, if that comes alone."""
        marked = self._render(self.docs_with([self.body.write(doc, _MARKER)]))
        times_printed = max(1, sum(message["content"].count(_MARKER) for message in marked))
        without_text = self.measure(self.docs_with([self.body.write(doc, "")]))
        return int((budget - without_text) // times_printed)

    def _like_the_sources(self, text: str, answer: Artifact | None) -> Artifact:
        """Built on the first source, which an edit elsewhere does not change."""
        first = self._sources[0]
        fields = emptied(first.fields) | (answer.fields if answer else {})
        blank = replace(first, key=answer.key if answer else None, text="", model=None)
        return self.body.write(replace(blank, fields=fields, data=emptied(first.data)), text)

    def _choose_body(self, sample: Sequence[Artifact]) -> Slot:
        probe = self._probe
        bodies = [
            slot
            for slot in self.shown
            if slot.part not in ("key", "model") and any(probe.prints(slot, sample))
        ]
        if not bodies:
            raise NoFitError(
                "the step's template prints no text of its inputs that could be shortened",
                f"Shorten the template or its params, lower max_output_tokens, {_OR_MORE_ROOM}",
            )
        if len(bodies) == 1:
            return bodies[0]
        return max(bodies, key=lambda slot: probe.printed_characters(slot, self._sources))

    def _largest_printed(self) -> Artifact:
        printed = zip(self._probe.prints(self.body, self._sources), self._sources, strict=True)
        return max(printed, key=lambda pair: (pair[0], len(self.body.read(pair[1]))))[1]

    def _stand_ins_among(self, docs: Sequence[Artifact]) -> list[int]:
        return [place for place, doc in enumerate(docs) if doc is not self._by_id.get(doc.id)]
