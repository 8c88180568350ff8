//! What file-system events have lately said about our files, and the paths by which they say it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, CreateKind, ModifyKind};
use notify::{Event, EventKind};

use crate::config::source::FileDigests;

/// How long a file in a new folder may be open without our knowing.
const NEW_FOLDER_PAUSE: Duration = Duration::from_secs(2);

/// Linux follows this many links before it reports a loop.
const MAX_LINKS: usize = 40;

/// The paths whose events matter.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Watched {
    /// Each link on the way to a file or a folder, and where the way ends.
    pub(super) entries: BTreeSet<PathBuf>,
    /// The folders in which every file matters.
    pub(super) folders: BTreeSet<PathBuf>,
}

impl Watched {
    pub(super) fn of<'a>(all_digests: impl IntoIterator<Item = &'a FileDigests>) -> Self {
        let mut watched = Self::default();
        for (path, is_folder) in all_digests.into_iter().flat_map(FileDigests::paths) {
            let entries = entries_on_the_way(path);
            watched.folders.extend(entries.last().filter(|end| is_folder && end.is_dir()).cloned());
            watched.entries.extend(entries);
        }
        watched
    }

    /// The directories that must be watched to get the events of these paths.
    pub(super) fn directories(&self) -> BTreeSet<PathBuf> {
        let parents = self.entries.iter().filter_map(|entry| entry.parent()).map(Path::to_owned);
        parents.chain(self.folders.iter().cloned()).collect()
    }
}

#[derive(Default)]
pub(super) struct Activity {
    relevant: BTreeSet<PathBuf>,
    /// The paths that mattered until the last change of the watched ones. Their events may still be on the way.
    formerly_relevant: BTreeSet<PathBuf>,
    folders: BTreeSet<PathBuf>,
    /// The files that were made or written to, and not closed since, each with its inode. Only Linux tells.
    open: BTreeMap<PathBuf, Option<u64>>,
    /// The folders that have just been made, and when they last had a part that was not watched. A writer may have
    /// opened a file there without an event.
    new_folders: BTreeMap<PathBuf, Instant>,
    /// The files in those that have been closed or renamed since.
    finished: BTreeSet<PathBuf>,
    directories: BTreeSet<PathBuf>,
}

impl Activity {
    pub(super) fn set_watched(&mut self, watched: &Watched) {
        let directories = watched.directories();
        self.new_folders.retain(|_, unwatched| unwatched.elapsed() < NEW_FOLDER_PAUSE);
        for (folder, unwatched) in &mut self.new_folders {
            if directories
                .difference(&self.directories)
                .any(|directory| directory.starts_with(folder))
            {
                *unwatched = Instant::now();
            }
        }
        self.finished.retain(|file| self.new_folders.keys().any(|folder| file.starts_with(folder)));
        let relevant = &watched.entries | &directories;
        self.formerly_relevant = std::mem::replace(&mut self.relevant, relevant);
        self.directories = directories;
        self.folders = watched.folders.clone();
        // No event will say that a file has been closed if it is no longer watched, or its folder has been replaced.
        let is_watched =
            |file: &Path| file.parent().is_some_and(|folder| self.directories.contains(folder));
        self.open.retain(|file, opened| is_watched(file) && inode(file) == *opened);
    }

    /// Records an event, and says whether it concerns a watched path.
    pub(super) fn note(&mut self, event: &Event) -> bool {
        let mut matters = event.need_rescan();
        if matters {
            self.open.clear();
        }
        let is_relevant =
            |path: &Path| self.relevant.contains(path) || self.formerly_relevant.contains(path);
        let is_ours = |path: &&PathBuf| {
            is_relevant(path) || path.parent().is_some_and(|folder| self.folders.contains(folder))
        };
        for path in event.paths.iter().filter(is_ours) {
            matters = true;
            match event.kind {
                _ if !cfg!(target_os = "linux") => {}
                // Kubernetes fills a hidden folder, and links to it only when it is complete.
                EventKind::Create(CreateKind::Folder) if is_relevant(path) || !is_hidden(path) => {
                    self.finished.retain(|file| !file.starts_with(path));
                    self.new_folders.insert(path.clone(), Instant::now());
                }
                EventKind::Create(CreateKind::File) if is_made_by_opening(path) => {
                    self.open.insert(path.clone(), inode(path));
                }
                EventKind::Modify(ModifyKind::Data(_)) => {
                    _ = self.open.insert(path.clone(), inode(path))
                }
                EventKind::Access(AccessKind::Close(_))
                | EventKind::Remove(_)
                | EventKind::Modify(ModifyKind::Name(_)) => {
                    self.open.remove(path);
                    self.finished.extend((!self.new_folders.is_empty()).then(|| path.clone()));
                }
                _ => {}
            }
        }
        matters
    }

    /// Whether a writer has one of these files open, or may have.
    pub(super) fn is_writing(&self, watched: &Watched) -> bool {
        let is_recent = |(_, time): &(&PathBuf, &Instant)| time.elapsed() < NEW_FOLDER_PAUSE;
        let may_be_open = |file: &PathBuf| !self.finished.contains(file) && file.is_file();
        self.open.keys().any(|file| watched.entries.contains(file))
            || self.new_folders.iter().filter(is_recent).any(|(folder, _)| {
                watched.entries.iter().any(|file| file.starts_with(folder) && may_be_open(file))
            })
    }
}

fn inode(_file: &Path) -> Option<u64> {
    #[cfg(unix)]
    return _file.metadata().ok().map(|about| std::os::unix::fs::MetadataExt::ino(&about));
    #[cfg(not(unix))]
    None
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

/// A new link is complete at once, and no event will say that it has been closed.
fn is_made_by_opening(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|about| {
        #[cfg(unix)]
        if std::os::unix::fs::MetadataExt::nlink(&about) > 1 {
            return false;
        }
        about.is_file()
    })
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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_new_folder_counts_even_if_its_event_comes_after_its_file_was_found() {
        let root = tempfile::tempdir().unwrap();
        let (folder, file) = (root.path().join("new"), root.path().join("new/deeper/app.toml"));
        let watched = || Watched {
            entries: BTreeSet::from_iter(entries_on_the_way(&file)),
            ..Watched::default()
        };
        let mut activity = Activity::default();
        activity.set_watched(&watched());

        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(&file, "half").unwrap();
        activity.set_watched(&watched());
        activity.note(&Event::new(EventKind::Create(CreateKind::Folder)).add_path(folder));
        assert!(activity.is_writing(&watched()));
    }
}
