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
CHANGING: str = "self.id.store(CHANGING"
SWAP: str = "self.owner.store("
ADDRESS: str = "self.address.store("
NEW_ID: str = "self.id.store(hazards::new_id()"

STEPS: list[Step] = [
    Step(CURRENT, NUMBER),
    Step(CURRENT, NUMBER, after=SWAP),
    Step(CURRENT, CHANGING),
    Step(CURRENT, CHANGING, after=SWAP),
    Step(CURRENT, SWAP, after=NEW_ID),
    Step(CURRENT, ADDRESS),
    Step(CURRENT, ADDRESS, after=NEW_ID),
    Step(CURRENT, "hazards::pay_debts(old_id"),
    Step(CURRENT, "hazards::pay_debts(id"),
    Step("publish/slot.rs", "observers.announce(version);"),
    Step("publish/observers.rs", "progress.is_closed = true"),
    Step("publish/slot.rs", "delivery.start();"),
    Step("publish/watch.rs", "state.is_delivering = !state.queue.is_empty();"),
    Step("sync/monitor.rs", "self.changed.notify_all();"),
    Step("sync/monitor.rs", "for_each(Waker::wake);"),
    Step("sync/padded_arc.rs", "count.remove_unused("),
    Step("sync/padded_arc.rs", "reserved.store("),
    Step("memo/reclaim/slots.rs", "fence_after_read_modify_write();"),
    Step("memo/reclaim/slots.rs", "pins.fetch_add(1, Relaxed)"),
    Step("memo/inflight/queue.rs", "mailbox.update("),
    Step("memo/tags/log.rs", "newer.insert("),
    Step("memo/store/tagged.rs", "writer.remove_tagged_with_hash("),
    Step("memo/store/waiting.rs", "self.pass_on();"),
    Step("memo/store/bulk.rs", "for_each(|load| load.is_overtaken = true);"),
    Step("memo/store/bulk.rs", "load.is_overtaken = subject == Subject::Keys"),
    Step("memo/store/bulk.rs", "self.budget.settle(-(len as isize)"),
    Step("memo/store/insert.rs", "shard.loads.overtake(load)"),
    Step("memo/store/leader.rs", "self.0.open("),
    Step("memo/store/leader.rs", "gate.open(&signal, order)"),
    Step("memo/store/leader.rs", "wake_ups.send();"),
    Step("memo/store/leader.rs", "deadline.release_claim("),
    Step("memo/store/loading.rs", "load.is_overtaken = true;"),
    Step("memo/store/loading.rs", "load.inherit(gate);"),
    Step("memo/store/shard.rs", "self.loads.move_to("),
    Step("memo/store/shards.rs", "self.directory.publish(&upper);"),
]

CHECKS: list[Check] = [
    Check(CURRENT, "self.id.load(Relaxed) == id", "true"),
    Check(CURRENT, "id != CHANGING", "true"),
    Check("publish/observers.rs", "progress.version.max(version)", "version"),
    Check("publish/slot.rs", "self.writer_handles.load(Relaxed) == 0", "false"),
    Check("publish/slot.rs", "latest.version", "0"),
    Check("publish/writing.rs", "WRITE_LOCKS.with(Cell::get) == 0", "true"),
    Check("publish/watch.rs", "std::mem::replace(&mut self.0.lock().is_delivering, true)", "false"),
    Check("sync/padded_arc.rs", "self.thread != thread_token()", "false"),
    Check("sync/padded_arc.rs", "biased.decrement()", "true"),
    Check("memo/reclaim/backlog.rs", "epochs.is_unpinned()", "true"),
    Check("memo/reclaim/epoch.rs", "oldest <= stamp", "false"),
    Check("memo/reclaim/garbage.rs", "epochs.check(self.stamp).is_err()", "false"),
    Check("memo/store/bulk.rs", "load.id.purpose != Purpose::Update", "false"),
    Check("memo/store/loading.rs", "shard.find(start.hash, &is_key).is_some()", "false"),
    Check("memo/call.rs", "tag_count <= before_load", "true"),
    Check("memo/store/loading.rs", "present != seen.map(NodeRef::address)", "false"),
    Check("memo/store/leader.rs", "load.is_overtaken || is_revoked", "is_revoked"),
]
