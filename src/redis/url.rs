//! Reads a URL, and never repeats any of it.

use redis::{ConnectionInfo, IntoConnectionInfo};

pub(super) fn parse(url: &str) -> Result<ConnectionInfo, &'static str> {
    if may_be_cut_short(url) {
        return Err(
            "the URL's password may hold `#`, `?`, `/` or `&`; percent-encode it, or give it to `password`",
        );
    }
    url.into_connection_info().map_err(|_| match url.starts_with("rediss:") {
        true => "the URL is malformed, or TLS is off: turn on the feature `redis-tls`",
        false => "the URL is malformed; write redis://[[user]:password@]host[:port][/database]",
    })
}

/// A part of such a password would be taken for the host, shown in errors, and sent the rest.
fn may_be_cut_short(url: &str) -> bool {
    let (scheme, rest) = url.split_once(':').unwrap_or_default();
    if !scheme.trim_start().to_lowercase().ends_with("unix") {
        let rest = rest.trim_start_matches('/');
        return rest.find(['/', '?', '#']).is_some_and(|end| rest[end..].contains('@'));
    }
    let is_option = |pair: &str| {
        pair.is_empty() || ["db=", "user=", "protocol="].iter().any(|name| pair.starts_with(name))
    };
    rest.split_once("pass=")
        .is_some_and(|(_, after)| after.contains('#') || !after.split('&').skip(1).all(is_option))
}
