"""Strikes an installation under load with one fault after another, and times each recovery."""

import os
import random
import signal
import time
from contextlib import suppress
from datetime import datetime

from cluster.embedded.processes import wait_until
from tests.faults import checker
from tests.faults.kinds import KINDS, send
from tests.faults.load import LINKS, Load

STUCK_SECONDS = 150
CLIENTS = 4


class StuckError(Exception):
    pass


class Campaign:
    def __init__(self, site, ledger, seed):
        self.recoveries = []
        """The kind of each fault, and the seconds until the work moved again."""
        self.load = Load(site, CLIENTS)
        self._site, self._ledger = site, ledger
        self._random = random.Random(seed)

    def run(self, counts, tell=print):
        """Returns the evidence. `counts` says how many faults of each kind there are to be."""
        deck = [name for name, count in counts.items() for _ in range(count)]
        self._random.shuffle(deck)
        pauses = [self._random.uniform(0, 0.5) for _ in deck]
        with self.load:
            with suppress(KeyboardInterrupt):  # what has happened so far is still checked
                for number, (name, pause) in enumerate(zip(deck, pauses, strict=True), 1):
                    time.sleep(pause)
                    seconds = self._strike(name)
                    self.recoveries.append((name, seconds))
                    tell(f"{number:4} {name:20} {seconds:5.1f} s   load {os.getloadavg()[0]:.1f}")
            self.load.finish(STUCK_SECONDS)
        return checker.gather(self._site.query, self._ledger.entries, self.load.runs)

    def _strike(self, name):
        kind, victims = KINDS[name], []

        def has_victims():
            victims[:] = kind.victims(self._site, self._random) if self._busy_runs() else []
            return victims and any(map(self._has_far_to_go, self._busy_runs()))

        self._await(has_victims, f'a victim for "{name}"')
        struck = time.time()
        try:
            send(victims, kind.signal)
            has_moved = self._movement_from_now()
            if kind.thaw_seconds:
                time.sleep(kind.thaw_seconds)
                send(victims, signal.SIGCONT)
            self._await(has_moved, f'recovery from "{name}"')
            return time.time() - struck
        finally:
            send(victims, signal.SIGCONT)

    def _busy_runs(self):
        return [run for run in self.load.under_way if run.chains[0] in self._ledger.depths]

    def _has_far_to_go(self, run):
        """One that is nearly done could end without what was struck, and show no delay."""
        return any(self._ledger.depths.get(chain, 0) < LINKS - 1 for chain in run.chains)

    def _movement_from_now(self):
        """Has every run under way ended, or gone a whole round in each chain, with its client told?

        The next call may have been on its way already. The one after it shows that an answer was
        committed, heard of by a planner, and followed up.
        """
        now, runs, depths = time.time(), self._busy_runs(), self._ledger.depths
        goals = {chain: depths.get(chain, 0) + 2 for run in runs for chain in run.chains}

        def has_moved(run):
            return run.is_done or (
                all(depths.get(chain, 0) >= goals[chain] for chain in run.chains)
                and run.events
                and datetime.fromisoformat(run.events[-1]["at"]).timestamp() > now
            )

        return lambda: all(map(has_moved, runs))

    def _await(self, condition, what):
        if not wait_until(lambda: condition() or time.sleep(0.04), STUCK_SECONDS):
            ids = [run.id for run in self.load.under_way]
            raise StuckError(f"Waited {STUCK_SECONDS} s for {what}. Runs under way: {ids}")
