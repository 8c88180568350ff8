//! Metrics and tracing events.

#[path = "support/recorder.rs"]
mod recorder;
#[path = "support/redis_server.rs"]
mod redis_server;
mod support;

use std::fmt::{Debug, Write};
use std::sync::{Mutex, Once};
use std::time::Duration;

use frostmap::Memo;
use frostmap::config::{Layers, Redis};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber, field::Field};

use crate::recorder::Recorder;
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
    let recorder = Recorder::default();
    let memo = Memo::builder().name("pages").capacity(10).weigher(|_, &weight| weight).build();
    recorder.during(|| {
        [1, 2, 3, 3].iter().for_each(|key| _ = memo.get_or_insert_with(key, || 4));
        assert!(memo.try_get_or_insert_with(&4, || Err(())).is_err());
        (0..2).for_each(|_| memo.record_metrics());
    });
    for (name, value) in [
        ("hits_total", 1),
        ("misses_total", 4),
        ("failed_loads_total", 1),
        ("evicted_weight_total", 4),
        ("entries", 2),
        ("weight", 8),
        ("capacity", 10),
        ("load_duration_seconds", 4),
    ] {
        assert_eq!(
            recorder.figure(&format!("frostmap_cache_{name}{{cache=\"pages\"}}")),
            f64::from(value),
            "{name}"
        );
    }
    let stats = serde_json::to_value(memo.stats()).unwrap();
    assert_eq!((stats.as_object().unwrap().len(), stats["evictions"].as_u64()), (12, Some(1)));
}

#[test]
fn caches_of_one_name_add_up_and_a_rebuilt_one_goes_on() {
    let used = |misses| {
        let memo = Memo::<u8, u8>::new(100);
        (0..misses).for_each(|key| _ = memo.get_or_insert_with(&key, || 0));
        (0..2).for_each(|_| memo.record_metrics());
        memo
    };
    let mut kept = Vec::new();
    let recorder = Recorder::default();
    recorder.during(|| {
        drop(used(20));
        kept.extend([used(10), used(3)]);
    });
    assert_eq!(
        ["misses_total", "entries"]
            .map(|name| recorder.figure(&format!("frostmap_cache_{name}{{cache=\"unnamed\"}}"))),
        [33.0, 13.0]
    );
}

#[test]
#[ignore = "needs redis-server"]
fn a_backplane_reports_its_traffic_its_queue_and_its_forced_clears() {
    assert!(events("frostmap::fleet").is_empty());
    let server = redis_server::Server::start(&[]);
    let [(here, _), (there, memo)] = [(); 2].map(|()| {
        let memo = Memo::<u8, u8>::new(10);
        (
            frostmap::fleet::Backplane::new(Redis::new(&server.url(), "s").unwrap())
                .unwrap()
                .link("c", &memo)
                .unwrap(),
            memo,
        )
    });
    let there = there.share("v1", Duration::from_secs(60)).unwrap();
    assert_eq!(there.get_or_try_insert_with(&3, || Ok::<_, ()>(0)), Ok(0));
    here.invalidate_many(&[1, 2])
        .and_then(|()| here.invalidate(&3))
        .and_then(|()| here.invalidate(&4))
        .unwrap();
    eventually(|| memo.is_empty());
    let recorder = Recorder::default();
    let now = |name: &str| {
        recorder.during(|| [&here, &there].map(|link| link.record_metrics()));
        recorder.figure(&format!("frostmap_fleet_{name}{{stream=\"s\"}}"))
    };
    eventually(|| now("invalidations_received_total") == 4.0);
    assert_eq!(
        ["invalidations_sent_total", "invalidations_queued", "forced_clears_total"].map(now),
        [4.0, 0.0, 0.0]
    );
    assert_eq!(now("shared_misses_total") + now("shared_bypasses_total"), 1.0);

    server.call::<()>("DEL", "s");
    eventually(|| now("forced_clears_total") >= 2.0);
    assert!(
        events("frostmap::fleet")[0]
            .starts_with("WARN frostmap::fleet message=caches were cleared")
    );
    server.call::<()>("ACL", &["SETUSER", "default", "-eval"]);
    assert!(here.clear().is_err());
    eventually(|| now("invalidations_queued") >= 1.0 && now("stale_seconds") > 0.0);
}

#[test]
fn failed_and_abandoned_refreshes_are_events() {
    assert!(events("frostmap::memo").is_empty());
    let untagged = Memo::<u8, u8>::builder().name("plain").build();
    (0..2).for_each(|_| untagged.invalidate_tag("hunter2"));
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
            r#"WARN frostmap::memo message=`invalidate_tag` does nothing, since the cache was built without `tags` cache="plain""#,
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
    for (count, text) in [
        (1, "password = 'hunter2'"),
        (2, "password = hunter2"),
        (3, "password = 9223372036854775808000"),
    ] {
        save(text);
        assert_eq!(live.reload().is_ok(), count == 1);
        eventually(|| events("frostmap::config").len() >= count);
    }
    let rejected =
        "WARN frostmap::config message=a reload was rejected, and the last good version stays";
    assert_eq!(
        events("frostmap::config"),
        [
            "INFO frostmap::config message=a reload was published version=1".into(),
            format!("{rejected} kind=Syntax origin={} line=1", file.display()),
            format!("{rejected} kind=Limit origin={} line=1 key=\"password\"", file.display()),
        ]
    );
    let recorder = Recorder::default();
    recorder.during(|| (0..2).for_each(|_| live.record_metrics()));
    assert_eq!(
        ["published", "rejected"]
            .map(|how| recorder.figure(&format!("frostmap_config_reloads_{how}_total"))),
        [1.0, 2.0]
    );
    assert!(recorder.figure("frostmap_config_stale_seconds") > 0.0);
}

#[test]
#[ignore = "needs redis-server"]
fn an_outage_and_its_end_are_one_event_each() {
    let events = |target| {
        events(target).into_iter().filter(|line| line.contains("settings")).collect::<Vec<_>>()
    };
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
