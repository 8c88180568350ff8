//! What file-system events have lately said about our files, and the paths by which they say it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, ModifyKind};
use notify::{Event, EventKind};

use crate::config::source::Snapshot;

/// How long a writer that still has the file open may pause before it counts as done.
const OPEN_WRITER_PAUSE: Duration = Duration::from_secs(2);

/// As many as Linux follows before it reports a loop.
const MAX_LINKS: usize = 40;

/// The paths whose events matter.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Watched {
    /// Each link on the way to a file or a folder, and where the way ends.
    pub(super) entries: BTreeSet<PathBuf>,
    /// Those whose every file matters.
    pub(super) folders: BTreeSet<PathBuf>,
}

impl Watched {
    pub(super) fn of<'a>(snapshots: impl IntoIterator<Item = &'a Snapshot>) -> Self {
        let mut watched = Self::default();
        for (path, is_folder) in snapshots.into_iter().flat_map(Snapshot::paths) {
            let entries = entries_on_the_way(path);
            watched.folders.extend(entries.last().filter(|end| is_folder && end.is_dir()).cloned());
            watched.entries.extend(entries);
        }
        watched
    }

    /// What must be watched to hear of them.
    pub(super) fn directories(&self) -> BTreeSet<PathBuf> {
        let parents = self.entries.iter().filter_map(|entry| entry.parent()).map(Path::to_owned);
        parents.chain(self.folders.iter().cloned()).collect()
    }
}

#[derive(Default)]
pub(super) struct Activity {
    relevant: BTreeSet<PathBuf>,
    folders: BTreeSet<PathBuf>,
    /// The files that were written to and not closed since, and when they last were. Only Linux tells.
    open: BTreeMap<PathBuf, Instant>,
}

impl Activity {
    pub(super) fn heed(&mut self, watched: &Watched) {
        self.relevant = &watched.entries | &watched.directories();
        self.folders = watched.folders.clone();
        self.open.retain(|_, written| written.elapsed() < OPEN_WRITER_PAUSE);
    }

    /// Whether the event matters.
    pub(super) fn note(&mut self, event: &Event) -> bool {
        let mut matters = event.need_rescan();
        let is_ours = |path: &&PathBuf| {
            self.relevant.contains(*path)
                || path.parent().is_some_and(|folder| self.folders.contains(folder))
        };
        for path in event.paths.iter().filter(is_ours) {
            matters = true;
            match event.kind {
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                    _ = self.open.insert(path.clone(), Instant::now())
                }
                EventKind::Access(AccessKind::Close(_))
                | EventKind::Remove(_)
                | EventKind::Modify(ModifyKind::Name(_)) => _ = self.open.remove(path),
                _ => {}
            }
        }
        matters
    }

    /// Whether a writer has one of these files open, and has not paused for long.
    pub(super) fn is_writing(&self, watched: &Watched) -> bool {
        self.open.iter().any(|(path, written)| {
            watched.entries.contains(path) && written.elapsed() < OPEN_WRITER_PAUSE
        })
    }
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
