"""Which jobs of a rehearsal would be spared by what the project has already paid for."""

from collections import defaultdict
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, NamedTuple

from executors.tasks import Task
from fanfold import ids
from fanfold.runs import RunSpec
from fanfold.store import previews
from fanfold.store.artifacts import load_artifacts
from fanfold.store.database import Database
from fanfold.store.previews import Search
from fanfold.store.reuse import StoredAnswer
from fanfold.store.scratch import Scratch
from fanfold.submission import fingerprint

Hasher = Callable[[str], str]
"""Makes the hash of a job's request, given the project's id."""


class Project(NamedTuple):
    id: str
    db: Database
    wait: Callable[[Coroutine[Any, Any, Any]], Any]
    """Runs a query on the event loop that `db` belongs to."""
    takes_up: bool = False
    """An unfinished run of the same request would go on, as it does under `fanfold run`."""


class StoredWork:
    def __init__(
        self, project: Project | None, spec: RunSpec, inputs_digest: str, scratch: Scratch
    ) -> None:
        self._project = project
        self._spec = spec
        self._scratch = scratch
        self._twin_id, self._twin_goes_on = None, False
        if project:
            same = previews.same_request(project.db, project.id, fingerprint(spec, inputs_digest))
            self._twin_id, is_open = project.wait(same) or (None, False)
            self._twin_goes_on = is_open and project.takes_up

    def may_reuse(self, task: Task) -> bool:
        return bool(self._project) and self._spec.cache and self._spec.step(task.step).cache

    def find(self, wanted: Sequence[tuple[Task, Hasher | None]]) -> dict[str, StoredAnswer]:
        """By job id."""
        if not (project := self._project):
            return {}
        hashes = {t.id: hash(project.id) for t, hash in wanted if hash and self.may_reuse(t)}
        found = self._claim(project, hashes)
        if self._twin_goes_on:
            found |= self._from_twin([task.id for task, _ in wanted if task.id not in hashes])
        return found

    def find_by_place(self, task: Task) -> StoredAnswer | None:
        """For a job whose prompt cannot be told: its answer in a run of the very same request."""
        return self._from_twin([task.id]).get(task.id) if self.may_reuse(task) else None

    def _from_twin(self, job_ids: Sequence[str]) -> dict[str, StoredAnswer]:
        if not (self._project and self._twin_id and job_ids):
            return {}
        ours = {self._twin_id + ids.place_of(id): id for id in job_ids}
        results = self._project.wait(load_artifacts(self._project.db, ours))
        return {ours[id]: StoredAnswer(id, doc.text, doc.data) for id, doc in results.items()}

    def _claim(self, project: Project, hashes: dict[str, str]) -> dict[str, StoredAnswer]:
        if not hashes:
            return {}
        in_place = project.wait(previews.answers_in_place(project.db, list(hashes.items())))
        found = {id: answer for id, answer in in_place.items() if self._take(answer)}
        askers: dict[str, list[str]] = defaultdict(list)
        for id, hash in hashes.items():
            if id not in found:
                askers[hash].append(id)
        while askers:
            searches = [
                Search(hash, self._scratch.get(f"searched {hash}") or "", len(job_ids))
                for hash, job_ids in askers.items()
            ]
            rows = project.wait(previews.answers_anywhere(project.db, searches))
            for hash, job_id, answer in rows:
                self._scratch.put(f"searched {hash}", job_id)
                if self._take(answer):
                    found[askers[hash].pop()] = answer
            askers = {hash: askers[hash] for hash, *_ in rows if askers[hash]}
        return found

    def _take(self, answer: StoredAnswer) -> bool:
        """As in a run, an answer serves one job at most."""
        key = f"taken {answer.answer_id}"
        if self._scratch.get(key):
            return False
        self._scratch.put(key, True)
        return True
