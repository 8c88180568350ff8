//! `Param`: one name of a request with its value. The reader takes a key off the name for each level that it descends.
//!
//! A dict's entries are params too, so queries and dicts have one reader.

use std::borrow::Cow;
use std::collections::HashMap;

use smallvec::SmallVec;

use super::error::MAX_NAME_CHARS;
use super::fault::{Fault, Result, shortened};
use super::query::{keys, split_key};
use crate::value::path::position;
use crate::value::{Dict, Value};

/// How an endpoint's clients write their requests.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub(super) list_separator: Option<char>,
    pub(super) is_html_form: bool,
    pub(super) ignores_unknown: bool,
}

impl Dialect {
    pub(super) const PLAIN: Self =
        Self { list_separator: Some(','), is_html_form: false, ignores_unknown: false };
}

#[derive(Clone, Copy)]
pub(super) struct Param<'a> {
    pub(super) name: Name<'a>,
    pub(super) given: Given<'a>,
}

pub(super) type Params<'a> = SmallVec<[Param<'a>; 1]>;

/// What is left of a name.
#[derive(Clone, Copy)]
pub(super) enum Name<'a> {
    /// All of a query's name, such as `a.b`.
    Whole(&'a str),
    /// The end of a query's name, such as `.b` or `[b]`.
    Rest(&'a str),
    /// A dict's key, in which dots and brackets mean nothing.
    Key(&'a str),
    /// Only `[]` is left, so the value is one item of a list.
    Item,
    End,
}

#[derive(Clone, Copy)]
pub(super) enum Given<'a> {
    Text(&'a str),
    /// The name stands alone, without `=`.
    Bare,
    NotUtf8,
    Value(&'a Value),
}

impl<'a> Given<'a> {
    pub(super) fn as_text(self) -> Option<&'a str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Bare => Some(""),
            Self::NotUtf8 => None,
            Self::Value(value) => value.as_str(),
        }
    }

    /// It tells this value from any other of the same request, unless both are blank.
    pub(super) fn address(self) -> *const u8 {
        match self {
            Self::Text(text) if !text.is_empty() => text.as_ptr(),
            Self::Value(value) => std::ptr::from_ref(value).cast(),
            _ => std::ptr::null(),
        }
    }

    pub(super) fn is_blank(self) -> bool {
        matches!(self, Self::Text("") | Self::Bare)
    }

    pub(super) fn is_null(self) -> bool {
        matches!(self, Self::Value(Value::Null))
    }
}

/// What the params of one option say, taken together.
#[derive(Clone, Copy)]
pub(super) enum Supplied<'a> {
    Absent,
    One(Given<'a>),
    /// Each param is an item of a list.
    Repeated,
    /// Each param names something below the option.
    Names,
}

impl<'a> Param<'a> {
    pub(super) fn new(name: Name<'a>, given: Given<'a>) -> Self {
        Self { name, given }
    }

    pub(super) fn of_value(value: &'a Value) -> Self {
        Self::new(Name::End, Given::Value(value))
    }

    pub(super) fn has_name(&self) -> bool {
        !matches!(self.name, Name::Item | Name::End)
    }

    /// What is left of the name, as the client wrote it.
    pub(super) fn spelling(&self) -> &'a str {
        match self.name {
            Name::Whole(name) | Name::Key(name) => name,
            Name::Rest(rest) => rest.strip_prefix('.').unwrap_or(rest),
            Name::Item | Name::End => "",
        }
    }

    /// What is left of the name, with a dot between each two keys. It is cut short where an error would cut it.
    pub(super) fn dotted(&self) -> String {
        let dotted = match self.name {
            Name::Key(key) => Cow::Borrowed(key),
            _ if !self.spelling().contains('[') => Cow::Borrowed(self.spelling()),
            _ => Vec::from_iter(keys(self.spelling()).take(MAX_NAME_CHARS)).join(".").into(),
        };
        shortened(&dotted).into()
    }

    /// Takes the first key off the name. That key may contain `.` or `[` if `is_own` holds for it.
    #[inline]
    pub(super) fn split(self, is_own: impl Fn(&str) -> bool) -> Result<(&'a str, Self)> {
        let (key, rest) = match self.name {
            Name::Key(key) => return Ok((key, Self { name: Name::End, ..self })),
            Name::Whole(name) => split_plain(name, is_own),
            Name::Rest(rest) => match rest.strip_prefix('.') {
                Some(name) => split_plain(name, is_own),
                None => split_key(rest, false),
            },
            Name::Item | Name::End => None,
        }
        .ok_or_else(|| {
            Fault::invalid("expected a name such as `a`, `a.b` or `a[b]`").under(self.spelling())
        })?;
        let name = match rest {
            "" if !key.ends_with("[]") => Name::End,
            "" | "[]" => Name::Item,
            _ => Name::Rest(rest),
        };
        Ok((key, Self { name, ..self }))
    }
}

/// Splits off the first key of a name that starts with no dot or bracket.
#[inline]
fn split_plain(name: &str, is_own: impl Fn(&str) -> bool) -> Option<(&str, &str)> {
    match split_key(name, true) {
        Some((key, "")) => Some((key, "")),
        usual => split_own(name, is_own).or(usual),
    }
}

/// Splits off the longest start of `name` that has `.` or `[` in it, and for which `is_own` holds.
fn split_own(name: &str, is_own: impl Fn(&str) -> bool) -> Option<(&str, &str)> {
    // These two limits keep the search linear.
    const MAX_BYTES: usize = 256;
    const MAX_PARTS: usize = 8;
    let bytes = name.bytes().take(MAX_BYTES).enumerate();
    let mut ends = bytes.filter(|(_, byte)| matches!(byte, b'.' | b'[')).map(|(at, _)| at);
    ends.next()?;
    let ends = ends.take(MAX_PARTS).chain([name.len()]);
    Some(name.split_at(ends.filter(|&end| is_own(&name[..end])).last()?))
}

#[inline]
pub(super) fn form<'a>(params: &[Param<'a>]) -> Result<Supplied<'a>> {
    let is_value = |param: &Param<'_>| matches!(param.given, Given::Value(_));
    match params {
        [] => Ok(Supplied::Absent),
        [Param { name: Name::End, given }] => Ok(Supplied::One(*given)),
        _ if params.iter().all(Param::has_name) => Ok(Supplied::Names),
        _ if params.iter().any(Param::has_name) => {
            Err(Fault::invalid("both it and a part of it are given; give only one"))
        }
        _ if params.iter().any(is_value) => {
            Err(Fault::invalid("it is given under two names; give only one"))
        }
        _ => Ok(Supplied::Repeated),
    }
}

/// The one value of an option, if that is what it has.
#[inline]
pub(super) fn single<'a>(params: &[Param<'a>]) -> Option<Given<'a>> {
    match params {
        [Param { name: Name::End, given }] => Some(*given),
        _ => None,
    }
}

pub(super) fn entries(dict: &Dict) -> Vec<Param<'_>> {
    dict.iter().map(|(key, value)| Param::new(Name::Key(key), Given::Value(value))).collect()
}

pub(super) fn is_table(params: &[Param<'_>]) -> bool {
    params.iter().all(Param::has_name)
        || matches!(single(params), Some(Given::Value(Value::Dict(_))))
}

/// The params as the entries of a table, each with a name, or `None` if they give some other value.
#[inline]
pub(super) fn table<'p, 'a>(params: &'p [Param<'a>]) -> Result<Option<Cow<'p, [Param<'a>]>>> {
    Ok(match form(params)? {
        Supplied::Absent | Supplied::Names => Some(params.into()),
        Supplied::One(Given::Value(Value::Dict(dict))) => Some(entries(dict).into()),
        _ => None,
    })
}

/// Params that are gathered by a key, in the order in which the keys first came.
#[derive(Default)]
pub(super) struct Groups<'a> {
    pub(super) list: Vec<(Cow<'a, str>, Params<'a>)>,
    /// It has the position of every key after the first few.
    positions: HashMap<Cow<'a, str>, usize, foldhash::fast::RandomState>,
}

impl<'a> Groups<'a> {
    /// So many keys are searched in turn.
    const FEW: usize = 8;

    pub(super) fn position(&self, key: &str) -> Option<usize> {
        let early = self.list.iter().take(Self::FEW).position(|(own, _)| own == key);
        early.or_else(|| self.positions.get(key).copied())
    }

    pub(super) fn add(&mut self, key: Cow<'a, str>, param: Param<'a>) {
        if let Some(at) = self.position(&key) {
            return self.list[at].1.push(param);
        }
        if self.list.len() >= Self::FEW {
            self.positions.insert(key.clone(), self.list.len());
        }
        self.list.push((key, [param].into()));
    }
}

/// The names below a list, each with its position, in rising order. A position may follow the list's `len` without a gap.
pub(super) fn positions<'a>(
    params: &[Param<'a>],
    mut len: usize,
    dialect: Dialect,
) -> Result<Vec<(usize, Params<'a>)>> {
    let mut all = Vec::new();
    for param in params {
        let split = param.split(|_| false);
        match split.as_ref().ok().and_then(|(key, rest)| Some((position(key)?, *rest))) {
            Some(numbered) => all.push(numbered),
            None if dialect.ignores_unknown => {}
            None => {
                let message =
                    "this is a list, so the next part of the name must be a position, such as `.0`";
                return Err(Fault::invalid(message).under(split?.0));
            }
        }
    }
    all.sort_by_key(|&(at, _)| at);
    let groups = all.chunk_by(|one, other| one.0 == other.0).map(|group| {
        let at = group[0].0;
        if at > len {
            let message = format!("that position leaves a gap; set position {len} too");
            return Err(Fault::invalid(message).under(&at.to_string()));
        }
        len = len.max(at + 1);
        Ok((at, group.iter().map(|&(_, param)| param).collect()))
    });
    groups.collect()
}

/// The items of a list that the params give whole, or `None` if they give no list. Null is an empty list.
pub(super) fn items<'a>(params: &[Param<'a>], dialect: Dialect) -> Result<Option<Params<'a>>> {
    let item = |given| Param::new(Name::End, given);
    Ok(Some(match (form(params)?, dialect.list_separator) {
        (Supplied::Repeated, _) => params.iter().map(|param| item(param.given)).collect(),
        (Supplied::One(Given::Value(Value::List(items))), _) => {
            items.iter().map(Param::of_value).collect()
        }
        (Supplied::One(Given::Value(Value::Null) | Given::Bare), _) => Params::new(),
        (Supplied::One(Given::Text(text)), _) if text.trim().is_empty() => Params::new(),
        (Supplied::One(Given::Text(text)), Some(separator)) => {
            text.split(separator).map(|text| item(Given::Text(text.trim()))).collect()
        }
        (Supplied::One(given @ (Given::Text(_) | Given::NotUtf8)), _) => [item(given)][..].into(),
        _ => return Ok(None),
    }))
}

/// The list that a value spells in another way than `items` reads: as JSON text, or as bytes.
pub(super) fn spelled_list(given: Given<'_>, dialect: Dialect) -> Option<Value> {
    match given {
        Given::Text(text) if dialect.list_separator.is_some() && text.trim().starts_with('[') => {
            crate::json::parse_value(text.trim()).ok()
        }
        Given::Value(Value::Bytes(bytes)) => Some(bytes.iter().copied().collect()),
        _ => None,
    }
}

/// The error for an unknown name, with the nearest of the `known` keys of its table.
///
/// With each key comes whether a suggestion may go on below it, which it may not if something there is denied.
#[cold]
pub(super) fn unknown<'k>(
    param: Param<'_>,
    known: impl IntoIterator<Item = (&'k str, bool)>,
) -> Fault {
    /// A key is near if it differs in at most one of so many characters of the unknown one.
    const CHARS_PER_MISTAKE: usize = 3;
    /// No more keys are compared, since each comparison is quadratic.
    const MAX_KNOWN: usize = 2_000;
    let name = param.dotted();
    let (key, rest) = name.split_at(name.find('.').unwrap_or(name.len()));
    fn plain(key: &str) -> impl Iterator<Item = u8> {
        key.bytes()
            .filter(|&byte| byte != b'_' && byte != b'-')
            .map(|byte| byte.to_ascii_lowercase())
    }
    let measure = |key: &str| {
        plain(key).fold((0_usize, 0_u64), |(len, set), byte| (len + 1, set | 1 << (byte % 64)))
    };
    let ((len, letters), most) = (measure(key), key.chars().count() / CHARS_PER_MISTAKE);
    let mut nearest = None;
    for (own, is_open) in known.into_iter().take(MAX_KNOWN) {
        if own == name {
            // A field's own name has a dot in it, and the request has spelled that as nesting.
            return Fault::unknown(param.spelling().into(), Some(name));
        }
        // Each edit changes the length by at most one, and the set of letters by at most two.
        let (own_len, own_letters) = if own.len() + most < len { (0, 0) } else { measure(own) };
        if own_len.abs_diff(len) > most || (own_letters ^ letters).count_ones() as usize > 2 * most
        {
            continue;
        }
        let [one, other] = [key, own].map(|key| plain(key).map(char::from).collect::<String>());
        let distance = strsim::osa_distance(&one, &other);
        if distance <= most && nearest.is_none_or(|(least, _, _)| distance < least) {
            nearest = Some((distance, own, is_open));
        }
    }
    let nearest = nearest.map(|(_, own, is_open)| [own, if is_open { rest } else { "" }].concat());
    Fault::unknown(if name.is_empty() { "[]".into() } else { name }, nearest)
}
