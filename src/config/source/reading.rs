//! A source's way to the file system, which notes all that it saw so that a change can be noticed.

use std::ffi::OsString;
use std::fs;
use std::hash::{BuildHasher, Hash};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use foldhash::SharedSeed;
use foldhash::quality::SeedableRandomState;

use crate::config::parse::{MAX_BYTES, too_large};
use crate::config::{Error, ErrorKind, Origin};

/// What a program has said about all its sources.
#[derive(Clone)]
pub(in crate::config) struct Options {
    pub(in crate::config) max_bytes: usize,
    /// The variables that name a file with their value.
    pub(in crate::config) secret_files: Vec<String>,
    /// Where relative paths start, since the program may change its directory while settings are live.
    pub(in crate::config) base: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self { max_bytes: MAX_BYTES, secret_files: Vec::new(), base: None }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Asked {
    File,
    Folder,
}

/// Each path that a read asked for, and a digest of the answer.
#[derive(Default)]
pub(in crate::config) struct Snapshot {
    seen: Vec<(PathBuf, Asked, u64)>,
    /// It read a pipe or a device, which gives its content only once.
    pub(in crate::config) has_stream: bool,
}

pub(in crate::config) struct Reading<'a> {
    pub(super) options: &'a Options,
    /// Only a first read may wait for a pipe.
    is_first: bool,
    pub(in crate::config) snapshot: Snapshot,
}

impl<'a> Reading<'a> {
    pub(in crate::config) fn new(options: &'a Options, is_first: bool) -> Self {
        Self { options, is_first, snapshot: Snapshot::default() }
    }

    /// The path to read, and to name in errors.
    pub(super) fn locate(&self, path: &Path) -> PathBuf {
        let absolute =
            self.options.base.as_ref().and_then(|base| std::path::absolute(base.join(path)).ok());
        absolute.unwrap_or_else(|| path.to_owned())
    }

    /// The bytes, or `None` for an optional file that is not there.
    pub(super) fn file(
        &mut self,
        path: &Path,
        is_optional: bool,
    ) -> Result<Option<Vec<u8>>, Error> {
        let bytes = self.read_bounded(path);
        self.note(path, Asked::File, bytes, is_optional)
    }

    /// The files of a folder in the order of their names, without hidden ones and editors' backups. An
    /// optional folder that is not there has none.
    pub(super) fn folder(
        &mut self,
        path: &Path,
        is_optional: bool,
    ) -> Result<Vec<OsString>, Error> {
        Ok(self.note(path, Asked::Folder, list(path), is_optional)?.unwrap_or_default())
    }

    fn note<T: Hash>(
        &mut self,
        path: &Path,
        asked: Asked,
        answer: io::Result<T>,
        is_optional: bool,
    ) -> Result<Option<T>, Error> {
        self.snapshot.seen.push((path.to_owned(), asked, digest(&answer)));
        let what = if asked == Asked::File { "file" } else { "folder" };
        let error = match answer {
            Ok(found) => return Ok(Some(found)),
            Err(error) => match error.kind() {
                io::ErrorKind::NotFound if is_optional => return Ok(None),
                io::ErrorKind::NotFound => {
                    Error::new(ErrorKind::Missing, format_args!("the {what} does not exist"))
                        .caused_by(error)
                }
                io::ErrorKind::FileTooLarge => too_large(self.options.max_bytes),
                io::ErrorKind::NotSeekable => Error::new(
                    ErrorKind::Io,
                    "the file has become a pipe or a device, which is read only at the start",
                ),
                kind => Error::new(ErrorKind::Io, format_args!("cannot read the {what}: {kind}"))
                    .caused_by(error),
            },
        };
        Err(error.in_layer(Origin::File(path.to_owned())))
    }

    /// A pipe or a device has no length to ask for beforehand.
    fn read_bounded(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        let is_stream = |about: &fs::Metadata| !about.is_file() && !about.is_dir();
        let mut options = fs::File::options();
        if !self.is_first {
            // Even opening a pipe would disturb its writer.
            if is_stream(&fs::metadata(path)?) {
                return Err(io::ErrorKind::NotSeekable.into());
            }
            // In case it becomes one just now.
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NONBLOCK);
        }
        let file = options.read(true).open(path)?;
        let (about, most) = (file.metadata()?, self.options.max_bytes as u64);
        if is_stream(&about) && !self.is_first {
            return Err(io::ErrorKind::NotSeekable.into());
        }
        self.snapshot.has_stream |= is_stream(&about);
        let mut bytes = Vec::new();
        if about.len() <= most {
            bytes.reserve_exact(about.len() as usize);
            file.take(most + 1).read_to_end(&mut bytes)?;
        }
        if about.len().max(bytes.len() as u64) > most {
            Err(io::ErrorKind::FileTooLarge.into())
        } else {
            Ok(bytes)
        }
    }
}

fn list(folder: &Path) -> io::Result<Vec<OsString>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name();
        let is_left_out =
            matches!(name.as_encoded_bytes(), [b'.', ..] | [.., b'~'] | [b'#', .., b'#']);
        // A link that leads nowhere stays in, to be reported.
        if !is_left_out && fs::metadata(entry.path()).ok().is_none_or(|about| about.is_file()) {
            names.push(name);
        }
    }
    names.sort_unstable();
    Ok(names)
}

fn digest<T: Hash>(answer: &io::Result<T>) -> u64 {
    SeedableRandomState::with_seed(0, SharedSeed::global_random())
        .hash_one(answer.as_ref().map_err(io::Error::kind))
}

#[cfg(feature = "reload")]
impl Snapshot {
    /// Whether every path would give the same answer now.
    pub(in crate::config) fn is_current(&self, options: &Options) -> bool {
        let mut reading = Reading::new(options, false);
        self.seen.iter().all(|(path, asked, before)| match asked {
            Asked::File => digest(&reading.read_bounded(path)) == *before,
            Asked::Folder => digest(&list(path)) == *before,
        })
    }

    pub(in crate::config) fn is_like(&self, other: &Self) -> bool {
        self.seen == other.seen
    }

    /// Each path, and whether it was listed as a folder.
    pub(in crate::config) fn paths(&self) -> impl Iterator<Item = (&Path, bool)> {
        self.seen.iter().map(|(path, asked, _)| (path.as_path(), *asked == Asked::Folder))
    }
}
