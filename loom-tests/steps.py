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
SWAP: str = "self.owner.store("

STEPS: list[Step] = [
    Step(CURRENT, NUMBER),
    Step(CURRENT, NUMBER, after=SWAP),
    Step("publish/slot.rs", "observers.announce(version);"),
    Step("publish/observers.rs", "progress.is_closed = true"),
    Step("publish/slot.rs", "delivery.start();"),
    Step("publish/watch.rs", "state.turns.start += 1;"),
    Step("publish/watch.rs", "self.turn_ended.notify_all();"),
    Step("sync/monitor.rs", "self.changed.notify_all();"),
    Step("sync/monitor.rs", "for_each(Waker::wake);"),
    Step("memo/reclaim/epoch.rs", "fence_after_read_modify_write();"),
    Step("memo/reclaim/epoch.rs", "light_fence();"),
    Step("memo/reclaim/epoch.rs", "pins.fetch_add(1, Relaxed)"),
    Step("memo/inflight/queue.rs", "mailbox.update("),
    Step("memo/tags.rs", "newer.insert("),
    Step("memo/write/bulk.rs", "writer.remove_tagged_with_hash("),
    Step("memo/store/joined.rs", "self.pass_on();"),
    Step("memo/write/bulk.rs", "for_each(|load| load.is_superseded = true);"),
    Step("memo/write/bulk.rs", "load.is_superseded = subject == Subject::Keys"),
    Step("memo/write/bulk.rs", "store.budget.settle(-(len as isize)"),
    Step("memo/write/insert.rs", "shard.loads.supersede(load)"),
    Step("memo/load/guard.rs", "wake(&self.0.ended"),
    Step("memo/load/guard.rs", "placeholder.open(signal, order)"),
    Step("memo/load/guard.rs", "wake_ups.send();"),
    Step("memo/load/guard.rs", "deadline.release_claim("),
    Step("memo/load/miss.rs", "load.is_superseded = true;"),
    Step("memo/load/miss.rs", "load.inherit(placeholder);"),
    Step("memo/table/rebuild.rs", "self.loads.move_to("),
    Step("memo/table/shards.rs", "self.directory.publish(&upper);"),
]

CHECKS: list[Check] = [
    Check("publish/observers.rs", "progress.version.max(version)", "version"),
    Check("publish/slot.rs", "self.writer_handles.load(Relaxed) == 0", "false"),
    Check("publish/slot.rs", "latest.version", "0"),
    Check("publish/writing.rs", "WRITE_LOCKS.with(Cell::get) == 0", "true"),
    Check("publish/watch.rs", "state.turns.start != own", "false"),
    Check("memo/reclaim/garbage.rs", "epochs.is_unpinned()", "true"),
    Check("memo/reclaim/epoch.rs", "self.slot.mode.load(Relaxed) == UNFENCED", "true"),
    Check("memo/reclaim/epoch.rs", "!stalled.is_empty() && heavy_fence()", "!stalled.is_empty()"),
    Check("memo/load/guard.rs", "load.is_uncontended()", "true"),
    Check("memo/load/miss.rs", "!shard.loads.is_empty()", "false"),
    Check("memo/load/miss.rs", "shard.find(hash, |_| true).is_some()", "false"),
    Check("memo/reclaim/epoch.rs", "oldest <= stamp", "false"),
    Check("memo/reclaim/garbage.rs", "epochs.check(self.stamp, &mut hazards)", "Ok(())"),
    Check("memo/write/bulk.rs", "load.id.purpose != Purpose::Update", "false"),
    Check("memo/load/miss.rs", "shard.find(hash, |key| self.key.matches(key)).is_none()", "true"),
    Check("memo/load/miss.rs", "tag_count <= at_start", "true"),
    Check("memo/tags.rs", "state.removing.contains(tag)", "false"),
    Check("memo/load/update.rs", "present != seen.map(NodeRef::address)", "false"),
    Check("memo/load/guard.rs", "load.is_superseded || is_revoked", "is_revoked"),
]
