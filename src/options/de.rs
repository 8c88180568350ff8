//! The serde `Deserializer` of one opaque value: a request's params, laid over the serialised form of the old value.

use std::any::TypeId;
use std::cell::{Cell, RefCell};
use std::collections::HashSet;

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, Error as _, Unexpected, Visitor};

use super::cursor::Cursor;
use super::error::OptionsErrorKind;
use super::fault::{Fault, Result};
use super::param::{self, Given, Groups, Param, Params, Supplied};
use super::scalar::{Number, Word, forward};
use super::untyped::{is_list, read_like};
use crate::strings::is_integer;
use crate::value::de::parse_bool;
use crate::value::{Dict, Text, Value};

type Names = &'static [&'static str];

/// How to read what has several readings, and what one attempt has found out for the next.
#[derive(Default)]
pub(super) struct Attempt<'a> {
    /// The lists that texts spell as JSON, each with the address of its text, in rising order.
    pub(super) lists: &'a [(*const u8, Value)],
    /// Whether a text that replaces nothing is the number or the bool that it spells, for a type that takes anything.
    pub(super) infers: bool,
    /// The visitors of the `Option`s whose content has refused blank text.
    pub(super) none_if_blank: RefCell<Vec<TypeId>>,
    /// The type has taken a value without saying what it wants, as serde does under `flatten` and in tagged enums. It may
    /// have dropped any name in silence.
    pub(super) took_anything: Cell<bool>,
}

#[derive(Clone, Copy)]
pub struct Input<'p, 'a> {
    pub(super) params: &'p [Param<'a>],
    pub(super) old: Option<&'a Value>,
    /// Where there is no old value, a text is read like this one.
    pub(super) model: Option<&'a Value>,
    pub(super) cursor: Cursor<'p>,
    pub(super) attempt: &'p Attempt<'a>,
    /// It is given the value as the type has asked for it.
    pub(super) record: Option<&'p Cell<Value>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Hint {
    Bool,
    Integer,
    Float {
        is_f32: bool,
    },
    Text,
    /// A `String`, which has no other use for an integer than its digits.
    OnlyText,
    Any,
}

enum Scalar<'a> {
    Null,
    Bool(bool),
    Number(Number),
    Text(&'a str),
    Digits(String),
    Bytes(&'a [u8]),
    /// The value is a list or a table.
    Other(Unexpected<'static>),
}

/// The value of one entry or item.
struct Child<'a> {
    params: Params<'a>,
    old: Option<&'a Value>,
}

impl<'p, 'a> Input<'p, 'a> {
    fn note(self, value: impl FnOnce() -> Value) {
        if let Some(record) = self.record {
            record.set(value());
        }
    }

    /// The input without a form's blank, if the old value can stand in for that.
    fn without_blank(self) -> Self {
        let is_blank = matches!(param::single(self.params), Some(Given::Text("")));
        let is_dropped = is_blank && self.cursor.dialect().is_html_form && self.old.is_some();
        if is_dropped { Self { params: &[], ..self } } else { self }
    }

    /// The form of the params, or else that of the old value.
    fn form(self) -> Result<Supplied<'a>> {
        Ok(match (self.params, self.old) {
            ([], Some(old)) => Supplied::One(Given::Value(old)),
            _ => param::form(self.params)?,
        })
    }

    fn scalar(self, hint: Hint) -> Result<Scalar<'a>> {
        let Self { params, cursor, .. } = self;
        if let Some(named) = params.iter().find(|param| param.has_name()) {
            let params = &Params::from_iter(params.iter().copied().filter(|p| !p.has_name()));
            if !cursor.dialect().ignores_unknown || params.is_empty() && self.old.is_none() {
                return Err(param::unknown(*named, []));
            }
            return Input { params, ..self }.scalar(hint);
        }
        let is_text = matches!(hint, Hint::Text | Hint::OnlyText | Hint::Any);
        let coerces = !cursor.is_strict || params.is_empty();
        let text = match if is_text { self.form()? } else { self.without_blank().form()? } {
            Supplied::Absent => return Err(Fault::missing()),
            Supplied::Repeated if hint == Hint::Bool && cursor.dialect().is_html_form => {
                return Ok(checkbox(params).map_or(Scalar::Other(Unexpected::Seq), Scalar::Bool));
            }
            Supplied::Repeated | Supplied::Names => return Ok(Scalar::Other(Unexpected::Seq)),
            Supplied::One(Given::NotUtf8) => return Err(Fault::not_utf8()),
            Supplied::One(Given::Bare) if hint == Hint::Bool => return Ok(Scalar::Bool(true)),
            Supplied::One(Given::Value(Value::Text(text))) if coerces => text.as_str(),
            Supplied::One(Given::Value(Value::Integer(n))) if coerces && hint == Hint::OnlyText => {
                return Ok(Scalar::Digits(n.to_string()));
            }
            Supplied::One(Given::Value(value)) => return Ok(Scalar::of(value)),
            Supplied::One(given) => given.as_text().unwrap_or_default(),
        };
        Ok(match hint {
            Hint::Bool => parse_bool(text).map(Scalar::Bool),
            Hint::Integer | Hint::Float { .. } => Number::parse(text).map(Scalar::Number),
            _ => None,
        }
        .unwrap_or(Scalar::Text(text)))
    }

    fn visit_scalar<V: Visitor<'a>>(self, hint: Hint, visitor: V) -> Result<V::Value> {
        match (self.scalar(hint)?, hint) {
            (Scalar::Number(number), Hint::Float { is_f32 }) => {
                self.visit(Scalar::Number(number.for_float(is_f32)?), visitor)
            }
            (scalar, _) => self.visit(scalar, visitor),
        }
    }

    fn visit<V: Visitor<'a>>(self, scalar: Scalar<'a>, visitor: V) -> Result<V::Value> {
        self.note(|| scalar.to_value());
        match scalar {
            Scalar::Null => visitor.visit_unit(),
            Scalar::Bool(flag) => visitor.visit_bool(flag),
            Scalar::Number(number) => number.visit(visitor),
            Scalar::Text(text) => visitor.visit_borrowed_str(text),
            Scalar::Digits(digits) => visitor.visit_string(digits),
            Scalar::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes),
            Scalar::Other(found) => Err(Fault::invalid_type(found, &visitor)),
        }
    }

    fn items(self) -> Result<Option<Vec<Child<'a>>>> {
        let (dialect, lists) = (self.cursor.dialect(), self.attempt.lists);
        let old = self.old.and_then(Value::as_list).unwrap_or_default().iter();
        let kept = old.map(|item| Child { params: Params::new(), old: Some(item) });
        let spelled =
            |given: Given<'_>| lists.binary_search_by_key(&given.address(), |list| list.0).ok();
        let items = match self.form()? {
            Supplied::Absent => return Err(Fault::missing()),
            Supplied::Names => {
                let mut items = Vec::from_iter(kept);
                for (at, params) in param::positions(self.params, items.len(), dialect)? {
                    match items.get_mut(at) {
                        Some(item) => item.params = params,
                        None => items.push(Child { params, old: None }),
                    }
                }
                return Ok(Some(items));
            }
            Supplied::One(Given::Value(Value::List(_))) if self.params.is_empty() => {
                return Ok(Some(kept.collect()));
            }
            Supplied::One(Given::Text("")) if dialect.is_html_form => None,
            Supplied::One(given) => match spelled(given) {
                Some(at) => param::items(&[Param::of_value(&lists[at].1)], dialect)?,
                None => param::items(&[Param::new(param::Name::End, given)], dialect)?,
            },
            Supplied::Repeated => param::items(self.params, dialect)?,
        };
        let new = |item| Child { params: [item][..].into(), old: None };
        Ok(items.map(|items| items.into_iter().map(new).collect()))
    }

    fn visit_list<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let input = self.without_blank();
        let Some(items) = input.items()? else { return input.visit_scalar(Hint::Any, visitor) };
        let mut access = Items { input, items: &items, next: 0, recorded: Vec::new() };
        let value = visitor.visit_seq(&mut access)?;
        if access.next < items.len() {
            let expected = format!("a list of {}", access.next);
            return Err(Fault::invalid_length(items.len(), &expected.as_str()));
        }
        self.note(|| access.recorded.into());
        Ok(value)
    }

    /// The request's entries by their keys. A struct, which lists its `fields`, gets no others.
    fn groups(self, fields: Option<Names>) -> Result<Groups<'a>> {
        let old = self.old.and_then(Value::as_dict);
        let is_own = |key: &str| match fields {
            Some(fields) => fields.contains(&key),
            None => old.is_some_and(|old| old.contains_key(key)),
        };
        let (mut groups, mut first_unknown) = (Groups::default(), None);
        for &param in &*param::table(self.params)?.ok_or_else(Fault::not_a_table)? {
            let Some((key, rest)) = self.cursor.split(param, is_own)? else { continue };
            if fields.is_none() || is_own(key) {
                groups.add(key.into(), rest);
            } else {
                let known = fields.into_iter().flatten().map(|&field| (field, true));
                self.cursor.drop_or(|| param::unknown(param, known))?;
                first_unknown.get_or_insert(param);
            }
        }
        match first_unknown {
            Some(param) if groups.list.is_empty() && old.is_none() => {
                Err(param::unknown(param, []))
            }
            _ => Ok(groups),
        }
    }

    fn visit_table<V: Visitor<'a>>(self, fields: Option<Names>, visitor: V) -> Result<V::Value> {
        let input = match (self.form()?, self.without_blank()) {
            (Supplied::Absent, _) if !self.cursor.is_flat => return Err(Fault::missing()),
            (Supplied::One(Given::Value(Value::Null)), _) => {
                Self { params: &[], old: None, ..self }
            }
            (Supplied::One(Given::Value(old)), _) if old.as_dict().is_none() => {
                return Err(Fault::not_a_table());
            }
            (_, input) => input,
        };
        let mut entries = Entries::new(input, input.groups(fields)?);
        let value = visitor.visit_map(&mut entries)?;
        self.note(|| Dict::from(entries.recorded).into());
        Ok(value)
    }

    /// Reads a part of this value, and gives what was recorded of it.
    fn child<R>(
        self,
        child: &Child<'a>,
        model: Option<&'a Value>,
        read: impl FnOnce(Input<'_, 'a>) -> Result<R>,
    ) -> Result<(R, Option<Value>)> {
        let (Child { params, old }, recorded) = (child, Cell::default());
        let (cursor, record) = (self.cursor.deeper()?, self.record.map(|_| &recorded));
        let value =
            read(Input { params, old: *old, model, cursor, record, attempt: self.attempt })?;
        Ok((value, self.record.map(|_| recorded.take())))
    }
}

/// A checkbox and its hidden twin are true if either is.
fn checkbox(params: &[Param<'_>]) -> Option<bool> {
    let is_set = |text: &str| if text.is_empty() { Some(false) } else { parse_bool(text) };
    params.iter().try_fold(false, |any, param| Some(any | is_set(param.given.as_text()?)?))
}

impl<'a> Scalar<'a> {
    fn of(value: &'a Value) -> Self {
        match value {
            Value::Bool(flag) => Self::Bool(*flag),
            Value::Text(text) => Self::Text(text),
            Value::Bytes(bytes) => Self::Bytes(bytes),
            Value::List(_) => Self::Other(Unexpected::Seq),
            Value::Dict(_) => Self::Other(Unexpected::Map),
            _ => Number::of(value).map_or(Self::Null, Self::Number),
        }
    }

    fn to_value(&self) -> Value {
        match *self {
            Self::Null | Self::Other(_) => Value::Null,
            Self::Bool(flag) => flag.into(),
            Self::Number(Number::Unsigned(wide)) if wide > u64::MAX.into() => {
                wide.to_string().into()
            }
            Self::Number(Number::Negative(wide)) if wide < i64::MIN.into() => {
                wide.to_string().into()
            }
            Self::Number(number) => number.to_value().unwrap_or_default(),
            Self::Text(text) => text.into(),
            Self::Digits(ref digits) => digits.as_str().into(),
            Self::Bytes(bytes) => Value::bytes(bytes),
        }
    }
}

impl<'a> Deserializer<'a> for Input<'_, 'a> {
    type Error = Fault;

    forward! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128() =>
            |input, visitor| input.visit_scalar(Hint::Integer, visitor);
        deserialize_f32() => |input, visitor| input.visit_scalar(Hint::Float { is_f32: true }, visitor);
        deserialize_f64() => |input, visitor| input.visit_scalar(Hint::Float { is_f32: false }, visitor);
        deserialize_bool() => |input, visitor| input.visit_scalar(Hint::Bool, visitor);
        deserialize_char() deserialize_identifier() => |input, visitor| input.visit_scalar(Hint::Text, visitor);
        deserialize_str() deserialize_string() => |input, visitor| {
            let only_text = [TypeId::of::<String>(), TypeId::of::<std::path::PathBuf>()];
            let is_only_text = only_text.contains(&typeid::of::<V::Value>());
            input.visit_scalar(if is_only_text { Hint::OnlyText } else { Hint::Text }, visitor)
        };
        deserialize_bytes() deserialize_byte_buf() => |input, visitor| match input.scalar(Hint::Text)? {
            Scalar::Other(_) => input.visit_list(visitor),
            scalar => input.visit(scalar, visitor),
        };
        deserialize_unit() deserialize_unit_struct(&'static str) => |input, visitor| match input.form()? {
            Supplied::Absent | Supplied::One(Given::Text("") | Given::Bare) => visitor.visit_unit(),
            _ => input.visit_scalar(Hint::Text, visitor),
        };
        deserialize_seq() deserialize_tuple(usize) deserialize_tuple_struct(&'static str, usize) =>
            |input, visitor| input.visit_list(visitor);
        deserialize_map() => |input, visitor| input.visit_table(None, visitor);
        deserialize_newtype_struct(&'static str) =>
            |input, visitor| visitor.visit_newtype_struct(Input { cursor: input.cursor.inside()?, ..input });
        deserialize_ignored_any() => |input, visitor| {
            if !input.params.is_empty() {
                input.cursor.drop_or(|| Fault::new(OptionsErrorKind::Unknown, "unknown name"))?;
            }
            visitor.visit_unit()
        };
    }

    /// A text is read like the value that it replaces.
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let like = self.old.or(self.model);
        self.attempt.took_anything.set(true);
        match self.form()? {
            Supplied::Names if is_list(self.params, self.old) => self.visit_list(visitor),
            Supplied::Repeated | Supplied::One(Given::Value(Value::List(_))) => {
                self.visit_list(visitor)
            }
            Supplied::Absent | Supplied::Names | Supplied::One(Given::Value(Value::Dict(_))) => {
                self.visit_table(None, visitor)
            }
            Supplied::One(Given::Value(_) | Given::NotUtf8) => {
                self.visit_scalar(Hint::Any, visitor)
            }
            Supplied::One(_) if matches!(like, Some(Value::List(_))) => self.visit_list(visitor),
            Supplied::One(given) => {
                let inferred = || {
                    let models = [Value::from(0), Value::from(false)];
                    models.iter().filter(|_| self.attempt.infers).find_map(|m| read_like(given, m))
                };
                match like.and_then(|like| read_like(given, like)).or_else(inferred) {
                    Some(Value::Bool(flag)) => self.visit(Scalar::Bool(flag), visitor),
                    Some(value) => {
                        self.visit(Number::of(&value).map_or(Scalar::Null, Scalar::Number), visitor)
                    }
                    None => self.visit_scalar(Hint::Any, visitor),
                }
            }
        }
    }

    /// Blank text is `None` if the content refuses it, which the next attempt knows.
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let (own_type, refusers) = (typeid::of::<V>(), &self.attempt.none_if_blank);
        let is_blank = param::single(self.params).is_some_and(Given::is_blank);
        let is_blank_text_input = is_blank
            && self.cursor.dialect().is_html_form
            && typeid::of::<V::Value>() == TypeId::of::<Option<String>>();
        let is_null = match self.params {
            [] => self.old.is_none_or(Value::is_null),
            params => param::single(params).is_some_and(Given::is_null),
        };
        if is_null || is_blank_text_input || is_blank && refusers.borrow().contains(&own_type) {
            return visitor.visit_none();
        }
        let old = self.old.filter(|old| !old.is_null());
        let result = visitor.visit_some(Input { cursor: self.cursor.inside()?, old, ..self });
        if is_blank && result.is_err() {
            refusers.borrow_mut().push(own_type);
        }
        result
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        self.visit_table(Some(fields), visitor)
    }

    /// A variant that the request names replaces the old one.
    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value> {
        let input = self.without_blank();
        let old = input.old.and_then(Value::as_dict);
        let mut groups = match input.form()? {
            Supplied::Absent => return Err(Fault::missing()),
            Supplied::Repeated => return Err(Fault::not_one_value()),
            Supplied::One(Given::NotUtf8) => return Err(Fault::not_utf8()),
            Supplied::One(Given::Value(Value::Dict(_))) | Supplied::Names => {
                input.groups(Some(variants))?
            }
            Supplied::One(given) => {
                let name = given.as_text().ok_or_else(|| Fault::one_of(variants))?;
                self.note(|| name.into());
                return visitor.visit_enum(BorrowedStrDeserializer::new(name));
            }
        };
        let (name, params) = match (groups.list.pop(), old.and_then(Dict::first)) {
            (Some((name, params)), _) if groups.list.is_empty() => (name, params[..].into()),
            (None, Some((name, _))) => (name.as_str().into(), Params::new()),
            _ => return Err(Fault::one_of(variants)),
        };
        let child = Child { params, old: old.and_then(|old| old.get(&*name)) };
        visitor.visit_enum(Variant { input, name: &name, child })
    }
}

struct Items<'i, 'p, 'a> {
    input: Input<'p, 'a>,
    items: &'i [Child<'a>],
    next: usize,
    recorded: Vec<Value>,
}

impl<'a> de::SeqAccess<'a> for Items<'_, '_, 'a> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some(item) = self.items.get(self.next) else { return Ok(None) };
        let model =
            self.input.old.or(self.input.model).and_then(Value::as_list).and_then(<[Value]>::first);
        let result = self.input.child(item, model, |input| seed.deserialize(input));
        let (value, recorded) = result.map_err(|fault| fault.under(&self.next.to_string()))?;
        self.recorded.extend(recorded);
        self.next += 1;
        Ok(Some(value))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.items.len() - self.next)
    }
}

/// The entries of a table. Those that the request names come in its order, in the places of the old ones.
struct Entries<'p, 'a> {
    input: Input<'p, 'a>,
    rest: std::vec::IntoIter<(&'a str, Child<'a>)>,
    pending: Option<(&'a str, Child<'a>)>,
    /// The old keys that the request has named in another spelling, as `01` for `1`.
    respelled: HashSet<&'a str>,
    recorded: Vec<(Text, Value)>,
}

impl<'p, 'a> Entries<'p, 'a> {
    fn new(input: Input<'p, 'a>, groups: Groups<'a>) -> Self {
        let old = input.old.and_then(Value::as_dict);
        let mut given = groups.list.iter().filter_map(|(key, params)| {
            let std::borrow::Cow::Borrowed(key) = *key else { return None };
            Some((key, Child { params: params[..].into(), old: old.and_then(|old| old.get(key)) }))
        });
        let kept = old.into_iter().flatten().filter_map(|(key, old)| match groups.position(key) {
            Some(_) => given.next(),
            None => Some((key.as_str(), Child { params: Params::new(), old: Some(old) })),
        });
        let mut all = Vec::from_iter(kept);
        all.extend(given);
        let (respelled, recorded) = Default::default();
        Self { input, rest: all.into_iter(), pending: None, respelled, recorded }
    }
}

impl<'a> de::MapAccess<'a> for Entries<'_, 'a> {
    type Error = Fault;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let next = self.rest.find(|(key, _)| !self.respelled.contains(key));
        let Some((key, mut child)) = next else { return Ok(None) };
        let is_respelled = child.old.is_none() && is_integer::<S::Value>();
        let usual = is_respelled.then(|| Number::parse(key)).flatten();
        let old = self.input.old.and_then(Value::as_dict);
        let usual = usual.and_then(|number| old?.get_key_value(&*number.to_value()?.to_string()));
        if let Some((usual, old)) = usual {
            self.respelled.insert(usual);
            child.old = Some(old);
        }
        self.pending = Some((key, child));
        seed.deserialize(Word::key(key)).map(Some).map_err(|fault| fault.under(key))
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        let pending = self.pending.take();
        let (key, child) =
            pending.ok_or_else(|| Fault::invalid("a value was read before its key"))?;
        let result = self.input.child(&child, None, |input| seed.deserialize(input));
        let (value, recorded) = result.map_err(|fault| fault.under(key))?;
        self.recorded.extend(recorded.map(|recorded| (key.into(), recorded)));
        Ok(value)
    }
}

/// An enum that is written as a table of one entry.
struct Variant<'n, 'p, 'a> {
    input: Input<'p, 'a>,
    name: &'n str,
    child: Child<'a>,
}

impl<'a> Variant<'_, '_, 'a> {
    fn read<R>(self, read: impl FnOnce(Input<'_, 'a>) -> Result<R>) -> Result<R> {
        let result = self.input.child(&self.child, None, read);
        let (value, recorded) = result.map_err(|fault| fault.under(self.name))?;
        self.input.note(|| crate::dict! { self.name => recorded }.into());
        Ok(value)
    }
}

impl<'a> de::EnumAccess<'a> for Variant<'_, '_, 'a> {
    type Error = Fault;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(de::value::StrDeserializer::<Fault>::new(self.name))?, self))
    }
}

impl<'a> de::VariantAccess<'a> for Variant<'_, '_, 'a> {
    type Error = Fault;

    fn unit_variant(self) -> Result<()> {
        self.newtype_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        self.read(|input| seed.deserialize(input))
    }

    fn tuple_variant<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.read(|input| input.visit_list(visitor))
    }

    fn struct_variant<V: Visitor<'a>>(self, fields: Names, visitor: V) -> Result<V::Value> {
        self.read(|input| input.visit_table(Some(fields), visitor))
    }
}
