//! What a backplane counts, and reports to the `metrics` crate. `docs/fleet.md` lists the names.

use crate::telemetry::meters::Tally;

#[derive(Default)]
pub(super) struct Counts {
    pub(super) sent: Tally,
    pub(super) received: Tally,
    pub(super) forced_clears: Tally,
    pub(super) shared_hits: Tally,
    pub(super) shared_misses: Tally,
    pub(super) bypasses: Tally,
    #[cfg(feature = "metrics")]
    gauges: crate::sync::Mutex<Option<[crate::telemetry::meters::GaugePart; 3]>>,
}

#[cfg(feature = "metrics")]
impl Counts {
    pub(super) fn report(
        &self,
        stream: &str,
        queued: usize,
        status: &crate::background::Status,
        can_share: bool,
    ) {
        let labels = [metrics::Label::new("stream", stream.to_owned())];
        for (tally, name, description) in [
            (
                &self.sent,
                "frostmap_fleet_invalidations_sent_total",
                "The keys, tags and clears that Redis has taken.",
            ),
            (
                &self.received,
                "frostmap_fleet_invalidations_received_total",
                "The keys, tags and clears from other instances.",
            ),
            (
                &self.forced_clears,
                "frostmap_fleet_forced_clears_total",
                "The times that caches were cleared since invalidations may have been missed.",
            ),
            (
                &self.shared_hits,
                "frostmap_fleet_shared_hits_total",
                "The local misses that a shared value served.",
            ),
            (
                &self.shared_misses,
                "frostmap_fleet_shared_misses_total",
                "The local misses for which Redis had no valid value.",
            ),
            (
                &self.bypasses,
                "frostmap_fleet_shared_bypasses_total",
                "The local misses that were loaded without an answer from Redis.",
            ),
        ] {
            tally.report((name, description), &labels);
        }
        let parts = [
            (
                "frostmap_fleet_invalidations_queued",
                "The invalidations that are yet to be sent.",
                queued as f64,
            ),
            (
                "frostmap_fleet_stale_seconds",
                "How long the status has had an error.",
                status.stale_for().as_secs_f64(),
            ),
            (
                "frostmap_fleet_sharing_down",
                "1 while shared values cannot be reached.",
                f64::from(!can_share),
            ),
        ]
        .map(|(name, description, part)| {
            crate::telemetry::meters::GaugePart::add((name, description), &labels, part)
        });
        let _earlier = self.gauges.lock().replace(parts);
    }
}
