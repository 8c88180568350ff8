//! Turns file-system events into a nudge, when they concern our files.
//!
//! Saves by rename and swaps of symlinks replace a file instead of changing it. So this watches
//! directories: that of each link on the way to a file, and that of the file or its missing parent.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use notify::event::{AccessKind, ModifyKind};
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

use super::worker::Signal;
use crate::config::{Error, ErrorKind, Origin};
use crate::sync::Mutex;

/// As many as Linux follows before it reports a loop.
const MAX_LINKS: usize = 40;

pub(super) struct Notifier {
    watcher: RecommendedWatcher,
    files: Vec<PathBuf>,
    directories: BTreeSet<PathBuf>,
    shared: Arc<Mutex<Shared>>,
}

#[derive(Default)]
struct Shared {
    /// The paths whose events matter.
    relevant: BTreeSet<PathBuf>,
    /// The files that were written to and not closed since. Only Linux tells.
    open: BTreeSet<PathBuf>,
}

impl Shared {
    /// Whether the event matters.
    fn note(&mut self, event: &Event) -> bool {
        let mut matters = event.need_rescan();
        for path in event.paths.iter().filter(|path| self.relevant.contains(*path)) {
            matters = true;
            match event.kind {
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                    self.open.insert(path.clone());
                }
                EventKind::Access(AccessKind::Close(_)) | EventKind::Remove(_) => {
                    _ = self.open.remove(path)
                }
                _ => {}
            }
        }
        matters
    }
}

impl Notifier {
    pub(super) fn start(files: Vec<PathBuf>, signal: Signal) -> Result<Self, Error> {
        let shared = Arc::new(Mutex::new(Shared::default()));
        let for_handler = Arc::clone(&shared);
        let handler = move |event: notify::Result<Event>| {
            if event.ok().is_none_or(|event| for_handler.lock().note(&event)) {
                signal.nudge();
            }
        };
        // Not opens, nor closes after reading: our own reads would wake us for ever.
        let config =
            Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let watcher =
            RecommendedWatcher::new(handler, config).map_err(|error| cannot_watch(&error))?;
        let mut notifier = Self { watcher, files, directories: BTreeSet::new(), shared };
        notifier.arm().map(|()| notifier)
    }

    /// Whether a writer has one of the files open. It must write again to count again.
    pub(super) fn take_open_writer(&self) -> bool {
        !std::mem::take(&mut self.shared.lock().open).is_empty()
    }

    /// Watches the directories that the files' paths lead through now.
    pub(super) fn arm(&mut self) -> Result<(), Error> {
        let mut entries = self.entries();
        loop {
            let result = self.watch_parents(&entries);
            // An entry that appeared before its directory was watched sent no event.
            let now = self.entries();
            if now == entries {
                return result;
            }
            entries = now;
        }
    }

    fn entries(&self) -> BTreeSet<PathBuf> {
        self.files.iter().flat_map(|file| entries_on_the_way(file)).collect()
    }

    fn watch_parents(&mut self, entries: &BTreeSet<PathBuf>) -> Result<(), Error> {
        let directories: BTreeSet<_> =
            entries.iter().filter_map(|entry| entry.parent()).map(Path::to_owned).collect();
        self.shared.lock().relevant = entries | &directories;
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

/// Each symlink that an absolute path passes, then where it ends or first meets nothing.
fn entries_on_the_way(path: &Path) -> Vec<PathBuf> {
    let mut entries = Vec::new();
    let (mut reached, mut rest) = (PathBuf::new(), path.to_owned());
    while entries.len() < MAX_LINKS {
        let mut components = rest.components();
        let Some(component) = components.next() else { break };
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = reached.pop(),
            other => reached.push(other),
        }
        rest = components.as_path().to_owned();
        if let Ok(target) = reached.read_link() {
            entries.push(reached.clone());
            reached.pop();
            rest = target.join(rest);
        } else if !reached.exists() {
            break;
        }
    }
    entries.push(reached);
    entries
}
