"""The steps of the protocols that `weaken.py` leaves out or moves. Each is found by a text that only its line has."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    file: str
    line: str
    # The line that it is moved to come after. Without one, it is left out.
    after: str | None = None


@dataclass(frozen=True)
class Check:
    """A part of one line, and what skipping it comes to."""

    file: str
    text: str
    skipped: str


CURRENT: str = "publish/current.rs"
NUMBER: str = "self.number.store("
CHANGING: str = "self.stamp.store(CHANGING"
SWAP: str = "self.owner.store("
ADDRESS: str = "self.address.store("
STAMP: str = "self.stamp.store(seats::new_stamp()"

STEPS: list[Step] = [
    Step(CURRENT, NUMBER),
    Step(CURRENT, NUMBER, after=SWAP),
    Step(CURRENT, CHANGING),
    Step(CURRENT, CHANGING, after=SWAP),
    Step(CURRENT, SWAP, after=STAMP),
    Step(CURRENT, ADDRESS),
    Step(CURRENT, ADDRESS, after=STAMP),
    Step(CURRENT, "seats::pay_borrowers("),
    Step("publish/slot.rs", "progress.version.max(version)"),
    Step("publish/slot.rs", "progress.closed = true"),
    Step("publish/slot.rs", "delivery.start();"),
    Step("publish/watch.rs", "state.is_delivering = !state.queue.is_empty();"),
    Step("sync/monitor.rs", "self.changed.notify_all();"),
    Step("sync/monitor.rs", "for_each(Waker::wake);"),
    Step("memo/reclaim/epoch.rs", "row.mark_used();"),
    Step("memo/store/bulk.rs", "stripe.flights.all_current().for_each(|flight| flight.is_current = false);"),
    Step("memo/store/bulk.rs", "loads.for_each("),
    Step("memo/store/bulk.rs", "flights.overtake(ticket);"),
    Step("memo/store/bulk.rs", "self.budget.reset();"),
    Step("memo/store/flights.rs", "gate.open(outcome);"),
    Step("memo/store/flights.rs", "gate.open(Outcome::Nothing(failure));"),
    Step("memo/store/put.rs", "deadline.release_claim(next_try)"),
]

CHECKS: list[Check] = [
    Check(CURRENT, "self.stamp.load(Relaxed) == stamp", "true"),
    Check(CURRENT, "stamp != CHANGING", "true"),
    Check("publish/slot.rs", "progress.version.max(version)", "version"),
    Check("publish/deferral.rs", "TURNS.with(Cell::get) == 0", "true"),
    Check("publish/watch.rs", "std::mem::replace(&mut self.0.lock().is_delivering, true)", "false"),
    Check("memo/reclaim/garbage.rs", "*epoch < oldest", "true"),
    Check("memo/reclaim/garbage.rs", "epoch < epochs.oldest_pinned()", "true"),
    Check("memo/store/flights.rs", "node.due() > now", "false"),
    Check("memo/store/put.rs", "!flight.is_current", "false"),
]
