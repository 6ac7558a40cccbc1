"""Kills and restarts, in bursts. The seed fixes the victims, their order and the pauses."""

import time
from concurrent.futures import ThreadPoolExecutor
from random import Random
from typing import NamedTuple

from tests.support.processes import Process

VICTIMS = ("api-1", "api-2", "worker-1", "worker-2", "temporal", "database")
LONGEST_SECONDS_BETWEEN_BURSTS = 60


class Kill(NamedTuple):
    victim: str
    after: float
    down_for: float
    wipes: bool = False


def plan(seed: int, kills: int) -> list[list[Kill]]:
    """Plan the kills. The first burst kills all six processes, and the middle kill of Temporal also wipes its data."""
    random, bursts = Random(seed), []
    while left := kills - sum(map(len, bursts)):
        victims = random.sample(VICTIMS, min(left, random.randint(3, 6) if bursts else 6))
        bursts.append([Kill(victim, random.uniform(0, 1.5), random.uniform(0, 2)) for victim in victims])
    places = [(burst, index) for burst in bursts for index, kill in enumerate(burst) if kill.victim == "temporal"]
    if places:
        burst, index = places[len(places) // 2]
        burst[index] = burst[index]._replace(wipes=True)
    return bursts


class Storm:
    def __init__(self, victims, follower, record):
        self._victims, self._follower, self._record = victims, follower, record
        self._starts_before = dict.fromkeys(victims, 0)
        for victim in victims.values():
            if isinstance(victim, Process):
                victim.allow_exits()  # `note_crashes` records a crash and restarts the process

    def run(self, bursts, steps_between):
        """A burst waits for the workflows to take some steps, so that it hits work under way on any machine."""
        began = time.time()
        self._record.storm = (began, began)
        for burst in bursts:
            self._follower.until_steps(steps_between, LONGEST_SECONDS_BETWEEN_BURSTS)
            with ThreadPoolExecutor(len(VICTIMS)) as threads:
                restarts = [threads.submit(self._restart, self._strike(kill)) for kill in burst]
                self._record.storm = (began, time.time())
            for restart in restarts:
                restart.result()

    def note_crashes(self):
        for name in self._victims:
            self._note_crash(name)

    def _note_crash(self, name):
        if isinstance(victim := self._victims[name], Process) and not victim.running:
            self._record.errors.append(f"{name} ended by itself: {victim.log[-1000:]}")
            victim.start()

    def _strike(self, kill):
        time.sleep(kill.after)
        self._note_crash(kill.victim)
        victim, record = self._victims[kill.victim], self._record
        record.kills_of_ready += self._is_ready(kill.victim)
        if kill.wipes:
            victim.wipe()
        else:
            victim.kill()
        if kill.victim.startswith("worker"):
            self._starts_before[kill.victim] = len(victim.records("working"))
        record.kills[kill.victim.partition("-")[0]] += 1
        record.wipes += kill.wipes
        return kill

    def _restart(self, kill):
        time.sleep(kill.down_for)
        self._victims[kill.victim].start()

    def _is_ready(self, name):
        """Temporal and the database are ready when their `start` returns."""
        victim = self._victims[name]
        if name.startswith("worker"):
            return len(victim.records("working")) > self._starts_before[name]
        return not name.startswith("api") or victim.announced() is not None
