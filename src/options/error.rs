//! `OptionsError`: why options were refused, in words that can be sent to the client.

use std::fmt::{self, Write};

use crate::typed::Error;

const MAX_NAME_CHARS: usize = 64;
const MAX_MESSAGE_CHARS: usize = 300;

/// Why [`Options`](crate::Options) could not be made or overridden.
///
/// It is fit for the body of a 400 response. It names the option and what was expected, and never quotes a value.
/// The name is the client's text, so it is cut short, and all but letters, digits and `_-.[]` are escaped.
///
/// ```
/// let defaults = frostmap::Options::new(frostmap::dict! { "width" => 640 })?;
/// let error = defaults.with_query("widht=200").unwrap_err();
/// assert_eq!(error.to_string(), "option `widht`: unknown name; the nearest known one is `width`");
/// assert_eq!(error.name(), Some("widht"));
/// # Ok::<(), frostmap::OptionsError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OptionsError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    name: Option<String>,
    message: String,
}

impl OptionsError {
    /// The name of the option at fault as the message shows it, if one option is. See [`OptionsError`] for an
    /// example.
    pub fn name(&self) -> Option<&str> {
        self.0.name.as_deref()
    }

    #[cold]
    pub(super) fn new(message: &str) -> Self {
        let message = escape(message, MAX_MESSAGE_CHARS, |c| {
            c.escape_debug().len() == 1 || "\\'\"".contains(c)
        });
        Self(Box::new(Details { name: None, message }))
    }

    #[cold]
    pub(super) fn named(name: &str, message: &str) -> Self {
        let mut error = Self::new(message);
        error.0.name = Some(escape_name(name));
        error
    }

    /// `path` is in the syntax of `get_path`, and is empty for the options as a whole.
    pub(super) fn at(path: &str, message: &str) -> Self {
        if path.is_empty() { Self::new(message) } else { Self::named(&unquote(path), message) }
    }

    pub(super) fn of(error: &Error) -> Self {
        Self::at(error.path().unwrap_or_default(), error.message())
    }

    pub(super) fn unknown(name: &str, nearest: Option<&str>) -> Self {
        let hint =
            nearest.map(|nearest| format!("; the nearest known one is `{}`", escape_name(nearest)));
        Self::named(name, &format!("unknown name{}", hint.unwrap_or_default()))
    }
}

fn escape_name(name: &str) -> String {
    escape(name, MAX_NAME_CHARS, |c| c.is_alphanumeric() || "_-.[]".contains(c))
}

fn escape(text: &str, max_chars: usize, is_plain: impl Fn(char) -> bool) -> String {
    let (mut escaped, mut chars) = (String::new(), 0);
    for c in text.chars() {
        if chars >= max_chars {
            escaped.push_str("...");
            break;
        }
        if is_plain(c) {
            escaped.push(c);
            chars += 1;
        } else {
            _ = write!(escaped, "{}", c.escape_unicode());
            chars += c.escape_unicode().len();
        }
    }
    escaped
}

/// A path without the quotes around its unusual keys.
fn unquote(path: &str) -> String {
    let (mut plain, mut chars) = (String::new(), path.chars());
    while let Some(c) = chars.next() {
        match c {
            '"' => {}
            '\\' => plain.extend(chars.next()),
            c => plain.push(c),
        }
    }
    plain
}

impl fmt::Display for OptionsError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = self.name() {
            write!(f, "option `{name}`: ")?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for OptionsError {}
