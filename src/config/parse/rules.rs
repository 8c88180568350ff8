//! The limits on size and on white space that the formats share.

use crate::config::{Error, ErrorKind};

pub(in crate::config) const MAX_BYTES: usize = 64 << 20;

pub(in crate::config) fn too_large(limit: usize) -> Error {
    let (count, unit) =
        if limit.trailing_zeros() >= 20 { (limit >> 20, "MiB") } else { (limit, "bytes") };
    Error::new(ErrorKind::Limit, format_args!("larger than the limit of {count} {unit}"))
}

pub(super) const FALSE_SPACE: &str =
    "a no-break or wide space here does not count as a space; retype it";

pub(super) fn is_false_space(c: char) -> bool {
    c.is_whitespace() && !c.is_ascii()
}
