//! Reads files and folders for a source, and keeps a digest of each, so that a change can be noticed.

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
pub(in crate::config) struct SourceOptions {
    pub(in crate::config) max_bytes: usize,
    /// The variables that name a file with their value.
    pub(in crate::config) secret_files: Vec<String>,
    /// Whether placeholders are filled in.
    pub(in crate::config) expands: bool,
    /// Whether a variable that is empty counts as unset.
    pub(in crate::config) ignores_empty: bool,
    /// Whether an unused key that is near a field is only listed.
    pub(in crate::config) allows_misspelt: bool,
    /// Where relative paths start, since the program may change its directory while settings are live.
    pub(in crate::config) base: Option<PathBuf>,
}

impl Default for SourceOptions {
    fn default() -> Self {
        Self {
            max_bytes: MAX_BYTES,
            secret_files: Vec::new(),
            expands: false,
            ignores_empty: false,
            allows_misspelt: false,
            base: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PathKind {
    File,
    Folder,
}

/// Each path that a read asked for, and a digest of the answer.
#[derive(Default)]
pub(in crate::config) struct FileDigests {
    seen: Vec<(PathBuf, PathKind, u64)>,
    /// It read a pipe or a device, which gives its content only once.
    pub(in crate::config) has_stream: bool,
}

pub(in crate::config) struct SourceReader<'a> {
    pub(super) options: &'a SourceOptions,
    /// Only a first read may wait for a pipe.
    is_first: bool,
    pub(in crate::config) digests: FileDigests,
}

impl<'a> SourceReader<'a> {
    pub(in crate::config) fn new(options: &'a SourceOptions, is_first: bool) -> Self {
        Self { options, is_first, digests: FileDigests::default() }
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
        self.note(path, PathKind::File, bytes, is_optional)
    }

    /// What a folder has, without hidden entries and editors' backups. An optional folder that is not there has nothing.
    pub(super) fn folder(&mut self, path: &Path, is_optional: bool) -> Result<Listing, Error> {
        Ok(self.note(path, PathKind::Folder, list(path), is_optional)?.unwrap_or_default())
    }

    fn note<T: Hash>(
        &mut self,
        path: &Path,
        asked: PathKind,
        answer: io::Result<T>,
        is_optional: bool,
    ) -> Result<Option<T>, Error> {
        self.digests.seen.push((path.to_owned(), asked, digest(&answer)));
        let what = if asked == PathKind::File { "file" } else { "folder" };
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
            // Opening must not block, in case the file has become a pipe since that check.
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NONBLOCK);
        }
        let file = options.read(true).open(path)?;
        let (about, most) = (file.metadata()?, self.options.max_bytes as u64);
        if is_stream(&about) && !self.is_first {
            return Err(io::ErrorKind::NotSeekable.into());
        }
        self.digests.has_stream |= is_stream(&about);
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

/// The names in a folder, in their order.
#[derive(Default, Hash)]
pub(super) struct Listing {
    pub(super) files: Vec<OsString>,
    pub(super) folders: Vec<OsString>,
}

fn list(folder: &Path) -> io::Result<Listing> {
    let mut listing = Listing::default();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name();
        let is_left_out =
            matches!(name.as_encoded_bytes(), [b'.', ..] | [.., b'~'] | [b'#', .., b'#']);
        match fs::metadata(entry.path()) {
            _ if is_left_out => {}
            Ok(about) if about.is_dir() => listing.folders.push(name),
            Ok(about) if !about.is_file() => {}
            // A link that leads nowhere stays in, to be reported.
            _ => listing.files.push(name),
        }
    }
    listing.files.sort_unstable();
    listing.folders.sort_unstable();
    Ok(listing)
}

fn digest<T: Hash>(answer: &io::Result<T>) -> u64 {
    SeedableRandomState::with_seed(0, SharedSeed::global_random())
        .hash_one(answer.as_ref().map_err(io::Error::kind))
}

#[cfg(feature = "reload")]
impl FileDigests {
    /// Whether every path would give the same answer now.
    pub(in crate::config) fn is_current(&self, options: &SourceOptions) -> bool {
        let mut reader = SourceReader::new(options, false);
        self.seen.iter().all(|(path, asked, before)| match asked {
            PathKind::File => digest(&reader.read_bounded(path)) == *before,
            PathKind::Folder => digest(&list(path)) == *before,
        })
    }

    pub(in crate::config) fn is_same_as(&self, other: &Self) -> bool {
        self.seen == other.seen
    }

    /// Each path, and whether it was listed as a folder.
    pub(in crate::config) fn paths(&self) -> impl Iterator<Item = (&Path, bool)> {
        self.seen.iter().map(|(path, asked, _)| (path.as_path(), *asked == PathKind::Folder))
    }
}
