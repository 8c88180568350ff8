//! Folders of real data, which are optional.

use std::path::{Path, PathBuf};

/// The files of the folder that an environment variable names, in order. None if it is unset.
pub fn named_by(variable: &str) -> Vec<PathBuf> {
    let Some(folder) = std::env::var_os(variable) else {
        eprintln!("{variable} is not set, so the rows that need its files are left out");
        return Vec::new();
    };
    let folder = Path::new(&folder);
    let entries = std::fs::read_dir(folder)
        .unwrap_or_else(|error| panic!("cannot list {}: {error}", folder.display()));
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}
