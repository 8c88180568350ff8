//! Metrics and tracing events.

#[path = "support/redis_server.rs"]
mod redis_server;
mod support;

use std::fmt::{Debug, Write};
use std::sync::{Mutex, Once};
use std::time::Duration;

use frostmap::Memo;
use frostmap::config::{Layers, Redis};
use metrics_exporter_prometheus::PrometheusBuilder;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber, field::Field};

use crate::support::eventually;

static EVENTS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Keeps each event as a line.
struct Lines;

impl Subscriber for Lines {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("frostmap")
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = format!("{} {}", event.metadata().level(), event.metadata().target());
        event.record(&mut |field: &Field, value: &dyn Debug| {
            write!(line, " {field}={value:?}").unwrap()
        });
        EVENTS.lock().unwrap().push(line);
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// The events so far that have this target. The first call starts to collect them.
fn events(target: &str) -> Vec<String> {
    static START: Once = Once::new();
    START.call_once(|| tracing::subscriber::set_global_default(Lines).unwrap());
    EVENTS.lock().unwrap().iter().filter(|line| line.contains(target)).cloned().collect()
}

#[test]
fn a_cache_reports_its_counts_its_size_and_its_load_times() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let memo = Memo::builder().name("pages").capacity(10).weigher(|_, &weight| weight).build();
    metrics::with_local_recorder(&recorder, || {
        [1, 2, 3, 3].iter().for_each(|key| _ = memo.get_or_insert_with(key, || 4));
        assert!(memo.try_get_or_insert_with(&4, || Err(())).is_err());
        (0..2).for_each(|_| memo.record_metrics());
    });
    let page = recorder.handle().render();
    for (name, value) in [
        ("hits_total", 1),
        ("misses_total", 4),
        ("failed_loads_total", 1),
        ("evicted_weight_total", 4),
        ("entries", 2),
        ("weight", 8),
        ("capacity", 10),
        ("load_duration_seconds_count", 4),
    ] {
        assert!(
            page.contains(&format!("\nfrostmap_cache_{name}{{cache=\"pages\"}} {value}\n")),
            "{name}: {page}"
        );
    }
    let stats = serde_json::to_value(memo.stats()).unwrap();
    assert_eq!((stats.as_object().unwrap().len(), stats["evictions"].as_u64()), (11, Some(1)));
}

#[test]
fn failed_and_abandoned_refreshes_are_events() {
    assert!(events("frostmap::memo").is_empty());
    let builder = Memo::builder().name("rates").refresh_after(Duration::ZERO);
    let (memo, mut refreshes) = (builder.abandon_loads_after(Duration::ZERO).build(), Vec::new());
    ["failing", "hanging"].into_iter().for_each(|key| memo.insert(key, "hunter2"));
    assert!(memo.entry(&"failing").or_try_insert_with(|| Err("hunter2")).is_ok());
    eventually(|| {
        memo.entry(&"hanging").refresh_with(|refresh| refreshes.push(refresh)).get().is_some()
            && refreshes.len() == 2
    });
    assert_eq!(
        events("frostmap::memo"),
        [
            r#"WARN frostmap::memo message=a refresh failed, and the old value stays cache="rates""#,
            r#"WARN frostmap::memo message=a refresh was abandoned for another cache="rates""#,
        ]
    );
}

#[test]
fn reloads_are_events() {
    assert!(events("frostmap::config").is_empty());
    let folder = tempfile::tempdir().unwrap();
    let (file, draft) = (folder.path().join("app.toml"), folder.path().join("draft"));
    let save =
        |text| std::fs::write(&draft, text).and_then(|()| std::fs::rename(&draft, &file)).unwrap();
    save("password = 'old'");
    let live = Layers::new().file(&file).live().unwrap();
    for (count, text) in [(1, "password = 'hunter2'"), (2, "password = hunter2")] {
        save(text);
        assert_eq!(live.reload().is_ok(), count == 1);
        eventually(|| events("frostmap::config").len() >= count);
    }
    assert_eq!(
        events("frostmap::config"),
        [
            "INFO frostmap::config message=a reload was published version=1",
            "WARN frostmap::config message=a reload was rejected, and the last good version stays kind=Syntax",
        ]
    );
}

#[test]
#[ignore = "needs redis-server"]
fn an_outage_and_its_end_are_one_event_each() {
    assert!(events("frostmap::redis").is_empty());
    let mut server = redis_server::Server::start(&[]);
    let _live = Layers::new()
        .optional_redis(Redis::new(&server.url(), "settings").unwrap())
        .live()
        .unwrap();
    server.stop();
    eventually(|| !events("frostmap::redis").is_empty());
    server.start_again();
    eventually(|| events("frostmap::redis").len() > 1);
    assert_eq!(
        events("frostmap::redis"),
        [
            r#"WARN frostmap::redis message=a Redis outage began user="settings" kind=Io"#,
            r#"INFO frostmap::redis message=Redis recovered from an outage user="settings""#,
        ]
    );
}
