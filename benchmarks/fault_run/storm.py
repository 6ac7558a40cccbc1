"""Carries out the planned faults, burst by burst, and keeps to the run's schedule."""

import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

from benchmarks.fault_run.record import Outage
from tests.support.processes import Process

SECONDS_PER_FAULT, SHORTEST_SCHEDULE, SHORTEST_LULL = 0.72, 130, 2
_LONGEST_WAIT_FOR_A_CANARY = 30


class Storm:
    def __init__(self, installation, follower, record, restore):
        self._installation, self._follower, self._record, self._restore = installation, follower, record, restore
        self._victims = installation.victims
        self._starts_before = dict.fromkeys(self._victims, 0)
        for victim in self._victims.values():
            if isinstance(victim, Process):
                victim.allow_exits()  # `note_crashes` records a crash and restarts the process

    def run(self, bursts, steps_between):
        """A burst waits for the workflows to take some steps, for as long as the schedule can spare."""
        began, total = time.time(), sum(len(burst.faults) for burst in bursts)
        end = began + max(total * SECONDS_PER_FAULT, SHORTEST_SCHEDULE)
        self._record.storm = (began, began)
        for index, burst in enumerate(bursts):
            spare = end - time.time() - sum(later.seconds for later in bursts[index:])
            self._follower.until_steps(steps_between, max(spare / (len(bursts) - index), SHORTEST_LULL))
            if burst.outage:
                self._cause_outage(burst)
            else:
                self._cause(burst)
            self._record.storm = (began, time.time())
            self._print_progress(burst, total)
        for clock in self._installation.clocks.values():
            clock.set_offset(0)

    def note_crashes(self):
        for name in self._victims:
            self._note_crash(name)

    def _cause_outage(self, burst):
        self._follower.until_canary_of(self._record.harmful_prompts, _LONGEST_WAIT_FOR_A_CANARY)
        began = time.time()
        self._cause(burst)
        self._record.outages.append(Outage(burst.outage, began, time.time()))

    def _cause(self, burst):
        sequences = defaultdict(list)
        for fault in burst.faults:
            sequences[fault.victim, fault.kind == "skew"].append(fault)
        with ThreadPoolExecutor(len(sequences)) as threads:
            list(threads.map(self._cause_in_turn, sequences.values()))
        self._record.faults.update((fault.kind, fault.victim.partition("-")[0]) for fault in burst.faults)

    def _cause_in_turn(self, faults):
        for fault in faults:
            time.sleep(fault.after)
            # A skew overlaps the victim's other faults, and would take a kill for a crash.
            if fault.kind != "skew":
                self._note_crash(fault.victim)
            match fault.kind:
                case "kill":
                    self._kill(fault)
                case "freeze":
                    with self._victims[fault.victim].frozen():
                        time.sleep(fault.lasts)
                case "full disk":
                    self._installation.disk.fill()
                    time.sleep(fault.lasts)
                    self._installation.disk.free()
                case "skew":
                    self._installation.clocks[fault.victim].set_offset(fault.offset)
                case "restore":
                    self.note_crashes()
                    self._restore()

    def _kill(self, fault):
        victim, was_ready = self._victims[fault.victim], self._is_ready(fault.victim)
        self._record.kills_were_of_ready.append(was_ready)
        if fault.wipes:
            victim.wipe()
            self._record.wipes += 1
        else:
            victim.kill()
        if fault.victim.startswith("worker"):
            self._starts_before[fault.victim] = _starts(victim)
        time.sleep(fault.lasts)
        victim.start()

    def _note_crash(self, name):
        if isinstance(victim := self._victims[name], Process) and not victim.running:
            self._record.errors.append(f"{name} ended by itself: {victim.log[-1000:]}")
            victim.start()

    def _is_ready(self, name):
        """Temporal and the database are ready when their `start` returns."""
        victim = self._victims[name]
        if name.startswith("worker"):
            return _starts(victim) > self._starts_before[name]
        return not name.startswith("api") or victim.announced() is not None

    def _print_progress(self, burst, total):
        (began, now), events = self._record.storm, self._record.followed
        promotions = sum(event["type"] == "release.promoted" for event in events)
        last = burst.outage or ", ".join(sorted({fault.kind for fault in burst.faults}))
        counts = f"{self._record.faults.total()} of {total} faults, {len(events):,} events, {promotions} promotions"
        print(f"{now - began:4.0f} s: {counts} ({last})", file=sys.stderr, flush=True)


def _starts(worker):
    return worker.log.count('"working"')
