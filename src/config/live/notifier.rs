//! Turns file-system events into a nudge, when they concern our files.
//!
//! Saves by rename and swaps of symlinks replace a file instead of changing it. So this watches
//! directories: that of each link on the way to a file, and that of the file or its missing parent.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use notify::{
    Config, Event, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher, WatcherKind,
};

use super::activity::{Activity, Watched};
use crate::background::Signal;
use crate::config::source::FileDigests;
use crate::config::{Error, ErrorKind, Origin};
use crate::sync::Mutex;

pub(super) struct Notifier {
    watcher: RecommendedWatcher,
    directories: BTreeSet<PathBuf>,
    activity: Arc<Mutex<Activity>>,
}

impl Notifier {
    /// How often to poll instead, where events will not do. kqueue tells of a directory's entries, and
    /// neither names them nor sees a write to one.
    pub(super) fn needed_polling() -> Option<Duration> {
        (RecommendedWatcher::kind() == WatcherKind::Kqueue).then_some(Duration::from_secs(1))
    }

    pub(super) fn start(activity: Arc<Mutex<Activity>>, signal: Signal) -> Result<Self, Error> {
        let for_handler = Arc::clone(&activity);
        let handler = move |event: notify::Result<Event>| {
            if event.ok().is_none_or(|event| for_handler.lock().note(&event)) {
                signal.nudge();
            }
        };
        // This leaves out opening, and closing after a read, since our own reads would wake us for ever.
        let config =
            Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let watcher =
            RecommendedWatcher::new(handler, config).map_err(|error| cannot_watch(&error))?;
        Ok(Self { watcher, directories: BTreeSet::new(), activity })
    }

    /// Watches the directories that the layers' paths lead through now.
    pub(super) fn arm(&mut self, all_digests: &[&FileDigests]) -> Result<(), Error> {
        let mut watched = Watched::of(all_digests.iter().copied());
        loop {
            let result = self.watch(&watched);
            // An entry that appeared before its directory was watched sent no event.
            let now = Watched::of(all_digests.iter().copied());
            if now == watched {
                return result;
            }
            watched = now;
        }
    }

    fn watch(&mut self, watched: &Watched) -> Result<(), Error> {
        let directories = watched.directories();
        self.activity.lock().set_watched(watched);
        for old in self.directories.difference(&directories) {
            _ = self.watcher.unwatch(old);
        }
        self.directories = directories;
        let mut result = Ok(());
        // Each time, since a directory may have been replaced by another of the same name.
        for directory in &self.directories {
            if let Err(error) = self.watcher.watch(directory, RecursiveMode::NonRecursive) {
                result = Err(cannot_watch(&error).in_layer(Origin::File(directory.clone())));
            }
        }
        result
    }
}

fn cannot_watch(error: &notify::Error) -> Error {
    let message =
        format!("cannot watch for changes ({error}); `Layers::poll_every` needs no events");
    Error::new(ErrorKind::Io, message)
}
