//! `Objection`: an error that a type makes while it reads a request, in words that a client can follow.
//!
//! Under `flatten` and in tagged or untagged enums, serde buffers its input and reads the copy without the
//! deserializer. It may also swallow an error there. Its errors are then the only sign of what it looks at. They are
//! made by plain functions, so each is noted in a thread-local.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;

use serde::de::{Error, Expected, Unexpected};

use super::form::PROBE;
use crate::value::Text;

pub(super) type Names = &'static [&'static str];

/// What is known of the value that a type has objected to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Culprit {
    /// serde borrows the request's text, so its address tells it from any equal text.
    Text(usize),
    Integer(i128),
    Float(u64),
    Bool(bool),
    Null,
    List,
    Table,
    Probe,
    Other,
}

impl Culprit {
    pub(super) fn of(found: Unexpected<'_>) -> Self {
        match found {
            Unexpected::Str(text) => Self::Text(text.as_ptr().addr()),
            Unexpected::Unsigned(number) => Self::Integer(number.into()),
            Unexpected::Signed(number) => Self::Integer(number.into()),
            Unexpected::Float(float) => Self::Float(float.to_bits()),
            Unexpected::Bool(flag) => Self::Bool(flag),
            Unexpected::Unit => Self::Null,
            Unexpected::Seq => Self::List,
            Unexpected::Map => Self::Table,
            Unexpected::Bytes(PROBE) => Self::Probe,
            _ => Self::Other,
        }
    }
}

#[derive(PartialEq)]
pub(super) enum Cause {
    /// A value does not fit. The text says what would, in serde's words.
    Value(Culprit, String),
    Variant(Culprit, Names),
    /// The type has no such key. It may list those that it has.
    Unknown(String, Names),
    Missing(&'static str),
    /// A field is given under two of its names.
    Duplicate(&'static str),
    Message(String),
}

impl Cause {
    pub(super) fn culprit(&self) -> Option<Culprit> {
        match *self {
            Self::Value(culprit, _) | Self::Variant(culprit, _) => Some(culprit),
            _ => None,
        }
    }

    pub(super) fn is_about_probe(&self) -> bool {
        self.culprit() == Some(Culprit::Probe)
    }
}

pub(super) struct Objection(pub(super) Box<Details>);

pub(super) struct Details {
    pub(super) cause: Rc<Cause>,
    /// The innermost node of the request that was being read.
    pub(super) node: Option<u32>,
    /// The keys that lead from that node, or from the root, to the default that was being read. The last is first.
    pub(super) below: Vec<Text>,
}

thread_local!(static MADE: RefCell<Vec<Rc<Cause>>> = const { RefCell::new(Vec::new()) });

/// Runs `read`, and puts the cause of each objection that it makes in `causes`.
#[inline]
pub(super) fn observe<R>(causes: &mut Vec<Rc<Cause>>, read: impl FnOnce() -> R) -> R {
    /// A type may read other options inside its own, or panic.
    struct Collect<'c>(usize, &'c mut Vec<Rc<Cause>>);
    impl Drop for Collect<'_> {
        #[inline]
        fn drop(&mut self) {
            _ = MADE.try_with(|made| {
                if made.borrow().len() > self.0 {
                    *self.1 = made.take();
                    made.replace(self.1.drain(..self.0).collect());
                }
            });
        }
    }
    causes.clear();
    let _collect = Collect(MADE.try_with(|made| made.borrow().len()).unwrap_or(0), causes);
    read()
}

impl Objection {
    #[cold]
    pub(super) fn new(cause: Cause) -> Self {
        let cause = Rc::new(cause);
        _ = MADE.try_with(|made| made.borrow_mut().push(Rc::clone(&cause)));
        Self(Box::new(Details { cause, node: None, below: Vec::new() }))
    }

    /// Notes where it arose, as it rises out of a node or of a default with this key.
    #[cold]
    pub(super) fn within(mut self, node: Option<u32>, key: impl fmt::Display) -> Self {
        match (self.0.node, node) {
            (None, None) => self.0.below.push(key.to_string().into()),
            (None, node) => self.0.node = node,
            (Some(_), _) => {}
        }
        self
    }
}

impl Error for Objection {
    fn custom<T: fmt::Display>(message: T) -> Self {
        let message = message.to_string();
        // A struct with `flatten` and `deny_unknown_fields` has only this text for an unknown name. A test pins it.
        Self::new(
            match message.strip_prefix("unknown field `").and_then(|rest| rest.strip_suffix('`')) {
                Some(key) => Cause::Unknown(key.into(), &[]),
                None => Cause::Message(message),
            },
        )
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::new(Cause::Value(Culprit::of(found), expected.to_string()))
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn invalid_length(len: usize, expected: &dyn Expected) -> Self {
        Self::new(Cause::Message(format!("expected {expected}, found a length of {len}")))
    }

    fn unknown_variant(name: &str, variants: Names) -> Self {
        // serde reads bytes as the name of a variant, and then reports them as text.
        let is_probe = name == String::from_utf8_lossy(PROBE);
        let culprit = if is_probe { Culprit::Probe } else { Culprit::of(Unexpected::Str(name)) };
        Self::new(Cause::Variant(culprit, variants))
    }

    fn unknown_field(key: &str, fields: Names) -> Self {
        Self::new(Cause::Unknown(key.into(), fields))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new(Cause::Missing(field))
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self::new(Cause::Duplicate(field))
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(Culprit::List, expected) if plain_words(expected).is_some() => {
                f.write_str("expected one value, found a list; give it only once")
            }
            Self::Value(_, expected) if expected == "a map" || expected.starts_with("struct ") => {
                f.write_str("expected a group of options, each named like `group.option`")
            }
            Self::Value(_, expected) if expected == "a sequence" => f.write_str("expected a list"),
            Self::Value(_, expected) => {
                write!(f, "expected {}", plain_words(expected).as_ref().unwrap_or(expected))
            }
            Self::Variant(_, variants) => write!(f, "expected one of: {}", variants.join(", ")),
            Self::Unknown(..) => f.write_str("unknown name"),
            Self::Missing(_) => f.write_str("it is required"),
            Self::Duplicate(field) => {
                write!(f, "`{field}` is given under two names; give only one")
            }
            Self::Message(message) => f.write_str(message),
        }
    }
}

/// What a client would call the scalar that one of serde's own visitors expects.
fn plain_words(expected: &str) -> Option<String> {
    let integer = expected.strip_prefix("a nonzero ").unwrap_or(expected);
    let bits = match integer.get(1..) {
        Some("size") => Some(usize::BITS),
        // A request's numbers have at most 64 bits.
        digits => digits
            .and_then(|digits| digits.parse().ok())
            .filter(|bits| (8..=128).contains(bits))
            .map(|bits: u32| bits.min(64)),
    };
    let is_nonzero = integer.len() < expected.len();
    Some(match (integer.chars().next(), bits, expected) {
        (Some('u'), Some(bits), _) => {
            format!("a whole number from {} to {}", u8::from(is_nonzero), u64::MAX >> (64 - bits))
        }
        (Some('i'), Some(bits), _) => {
            let (least, most) = (i64::MIN >> (64 - bits), i64::MAX >> (64 - bits));
            format!(
                "a whole number from {least} to {most}{}",
                if is_nonzero { ", other than 0" } else { "" }
            )
        }
        (Some('f'), Some(_), _) => "a number".into(),
        (_, _, "a boolean") => "true or false".into(),
        (_, _, "a string" | "path string" | "text") => "text".into(),
        (_, _, "a character") => "one character".into(),
        _ => return None,
    })
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.cause.fmt(f)
    }
}

impl fmt::Debug for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Objection({self})")
    }
}

impl std::error::Error for Objection {}
