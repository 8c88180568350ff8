//! `OptionsError`: why options were refused, in words that can be sent to the client.

use std::fmt::{self, Write};

pub(super) const MAX_NAME_CHARS: usize = 64;
const MAX_MESSAGE_CHARS: usize = 300;

/// Why [`Options`](crate::Options) could not be made or overridden.
///
/// It is fit for the body of a 400 response. It names the option and what was expected. It quotes no value, unless
/// your own type's message does. The name is the client's text, so it is cut short, and all but letters, digits and
/// `_-.[]` are escaped.
///
/// ```
/// use frostmap::{Options, OptionsErrorKind, dict};
///
/// let defaults = Options::new(dict! { "width" => 640 })?;
/// let error = defaults.with_query("widht=200").unwrap_err();
/// assert_eq!(error.to_string(), "option `widht`: unknown name; the nearest known one is `width`");
/// assert_eq!((error.name(), error.kind()), (Some("widht"), OptionsErrorKind::Unknown));
/// # Ok::<(), frostmap::OptionsError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OptionsError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    kind: OptionsErrorKind,
    name: Option<String>,
    message: String,
}

/// What kind of mistake an [`OptionsError`] reports. Only `Setup` is the server's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OptionsErrorKind {
    /// The request names an option that does not exist.
    Unknown,
    /// The [rules](crate::RequestRules) do not let a client set the option.
    Denied,
    /// The request lacks an option that the rules or the type require.
    Missing,
    /// A value does not fit its option, or a check refused it.
    Invalid,
    /// The request is past a limit of size.
    TooLarge,
    /// The defaults, their type or the rules are at fault. Answer with a 500, and log the error.
    Setup,
}

impl OptionsError {
    /// An error of kind `Invalid`, for a [check](crate::RequestRules::check) to return.
    ///
    /// ```
    /// let error = frostmap::OptionsError::invalid("width", "must be at most 2000");
    /// assert_eq!(error.to_string(), "option `width`: must be at most 2000");
    /// ```
    pub fn invalid(name: impl AsRef<str>, message: impl fmt::Display) -> Self {
        Self::new(OptionsErrorKind::Invalid, name.as_ref(), &message.to_string())
    }

    /// What kind of mistake it is. See [`OptionsError`] for an example.
    pub fn kind(&self) -> OptionsErrorKind {
        self.0.kind
    }

    /// The name of the option at fault as the message shows it, if one option is. See [`OptionsError`] for an
    /// example.
    pub fn name(&self) -> Option<&str> {
        self.0.name.as_deref()
    }

    /// `name` is empty for the options as a whole.
    #[cold]
    pub(super) fn new(kind: OptionsErrorKind, name: &str, message: &str) -> Self {
        let message = escape(message, MAX_MESSAGE_CHARS, |c| {
            matches!(c, ' '..='~') || c.escape_debug().len() == 1
        });
        let name = (!name.is_empty()).then(|| escape_name(name));
        Self(Box::new(Details { kind, name, message }))
    }

    pub(super) fn setup(name: &str, message: &str) -> Self {
        Self::new(OptionsErrorKind::Setup, name, message)
    }

    pub(super) fn too_large(message: &str) -> Self {
        Self::new(OptionsErrorKind::TooLarge, "", message)
    }

    pub(super) fn unknown(name: &str, nearest: Option<&str>) -> Self {
        let message = match nearest {
            Some(nearest) => {
                ["unknown name; the nearest known one is `", &escape_name(nearest), "`"].concat()
            }
            None => "unknown name".into(),
        };
        Self(Box::new(Details {
            kind: OptionsErrorKind::Unknown,
            name: Some(escape_name(name)),
            message,
        }))
    }
}

fn escape_name(name: &str) -> String {
    escape(name, MAX_NAME_CHARS, |c| {
        c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | '[' | ']')
    })
}

fn escape(text: &str, max_chars: usize, is_plain: impl Fn(char) -> bool) -> String {
    if text.len() <= max_chars && text.bytes().all(|byte| byte.is_ascii() && is_plain(byte.into()))
    {
        return text.into();
    }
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

impl fmt::Display for OptionsError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = self.name() {
            write!(f, "option `{name}`: ")?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for OptionsError {}
