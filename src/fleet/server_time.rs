//! `ServerTime`: a reading of the server's clock, from which every instance counts the age of a shared value.

use std::time::{Duration, Instant};

use redis::{FromRedisValue, Value};

/// The server's clock is read again after this time. Two clocks drift by far less than a millisecond in it.
const LONGEST_USE: Duration = Duration::from_millis(100);

/// The server's clock showed `since_epoch` at some moment between the two instants.
#[derive(Clone, Copy)]
pub(super) struct ServerTime {
    since_epoch: Duration,
    asked_at: Instant,
    arrived_at: Instant,
}

impl ServerTime {
    /// Reads the response to `TIME`, which has just arrived.
    pub(super) fn from_response(response: Value, asked_at: Instant) -> Option<Self> {
        let (seconds, microseconds) = <(u64, u64)>::from_redis_value(response).ok()?;
        let since_epoch =
            Duration::from_micros(seconds.checked_mul(1_000_000)?.checked_add(microseconds)?);
        Some(Self { since_epoch, asked_at, arrived_at: Instant::now() })
    }

    /// Whether it is recent, and came over a connection of this age. An earlier connection may have led to another server.
    pub(super) fn is_usable(&self, age_of_connection: Duration) -> bool {
        self.asked_at.elapsed() < age_of_connection.min(LONGEST_USE)
    }

    /// The server's time in milliseconds. It may be too early, but never too late.
    pub(super) fn now(&self) -> u64 {
        (self.since_epoch + self.arrived_at.elapsed()).as_millis() as u64
    }

    /// How long ago the server's clock showed these milliseconds. It may be too long, but never too short.
    pub(super) fn since(&self, milliseconds: u64) -> Duration {
        (self.since_epoch + self.asked_at.elapsed())
            .saturating_sub(Duration::from_millis(milliseconds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reading(asked_ago: Duration) -> ServerTime {
        let response = ["1000", "500000"].map(|text| Value::BulkString(text.into()));
        ServerTime::from_response(Value::Array(response.into()), Instant::now() - asked_ago)
            .unwrap()
    }

    #[test]
    fn a_slow_answer_makes_a_value_older_and_never_younger() {
        let time = reading(Duration::from_secs(60));
        assert!((1_000_500..1_060_500).contains(&time.now()));
        assert!(time.since(1_000_000) >= Duration::from_millis(60_500));
        assert_eq!(time.since(u64::MAX), Duration::ZERO);
    }

    #[test]
    fn an_old_reading_or_one_of_an_earlier_connection_is_not_used() {
        assert!(!reading(LONGEST_USE).is_usable(Duration::MAX));
        assert!(!reading(Duration::from_millis(2)).is_usable(Duration::from_millis(1)));
        // This thread may be descheduled between the two calls, though not every time.
        assert!((0..100).any(|_| reading(Duration::ZERO).is_usable(Duration::MAX)));
    }
}
