//! The serde `Deserializer` of a request over its defaults.

use std::any::TypeId;

use serde::de::value::{BorrowedStrDeserializer, SeqDeserializer};
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, Error, Unexpected, Visitor,
};

use super::form::{Form, PROBE};
use super::key::Key;
use super::merge::{self, Entries, Slot, Want};
use super::objection::{Cause, Culprit, Names, Objection, observe};
use super::tree::{Given, Id, ROOT, Reading, Tree};
use crate::value::Value;

type Result<T> = std::result::Result<T, Objection>;

/// Reads a `T` once. That is called a pass.
#[inline]
pub(super) fn pass<T: DeserializeOwned>(tree: &mut Tree<'_>) -> Result<T> {
    let (mut causes, slot) =
        (Vec::new(), Slot { default: Some(&tree.defaults.value), node: Some(ROOT) });
    let result = observe(&mut causes, || T::deserialize(Reader { tree, slot }));
    tree.causes = causes;
    result
}

/// The deserializer of a default that the request leaves as it is.
#[inline(always)]
pub(super) fn untouched<'a>(
    tree: &mut Tree<'a>,
    default: &'a Value,
) -> impl Deserializer<'a, Error = Objection> {
    Reader { tree, slot: Slot { default: Some(default), node: None } }
}

struct Reader<'t, 'a> {
    tree: &'t mut Tree<'a>,
    slot: Slot<'a>,
}

#[inline(always)]
pub(super) fn visit_scalar<'a, V: Visitor<'a>>(form: Form<'a>, visitor: V) -> Result<V::Value> {
    match form {
        Form::Unread | Form::Null => visitor.visit_unit(),
        Form::Bool(flag) => visitor.visit_bool(flag),
        Form::Unsigned(number) => visitor.visit_u64(number),
        Form::Negative(number) => visitor.visit_i64(number),
        Form::Float(float) => visitor.visit_f64(float),
        Form::Text(text) => visitor.visit_borrowed_str(text),
        Form::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes),
        Form::List | Form::Table => Err(Objection::invalid_type(form.unexpected(), &visitor)),
    }
}

impl<'t, 'a> Reader<'t, 'a> {
    #[inline(always)]
    fn form(&mut self, want: Want) -> Form<'a> {
        match self.slot {
            Slot { node: Some(id), default } => merge::form(self.tree, id, default, want),
            Slot { default, .. } => {
                default.map_or(Form::Null, |default| merge::typed_form(default, want))
            }
        }
    }

    /// The default, if the request leaves it as it is.
    #[inline(always)]
    fn untouched(&self) -> Option<&'a Value> {
        self.slot.default.filter(|_| self.slot.node.is_none())
    }

    #[inline(never)]
    fn scalar<V: Visitor<'a>>(mut self, want: Want, visitor: V) -> Result<V::Value> {
        visit_scalar(self.form(want), visitor)
    }

    #[inline(always)]
    fn number<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self.untouched().and_then(|default| match default {
            Value::Integer(integer) => integer.as_u64(),
            _ => None,
        }) {
            Some(number) => visitor.visit_u64(number),
            None => self.scalar(Want::Number, visitor),
        }
    }

    #[inline(never)]
    fn visit<V: Visitor<'a>>(self, form: Form<'a>, fields: Names, visitor: V) -> Result<V::Value> {
        match form {
            Form::List => self.visit_list(visitor),
            Form::Table => self.visit_table(fields, visitor),
            scalar => visit_scalar(scalar, visitor),
        }
    }

    fn visit_list<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let Self { tree, slot } = self;
        let (given, defaults) = match slot.node {
            Some(id) => (merge::items(tree, id, slot.default)?, &[][..]),
            None => (Vec::new(), slot.default.and_then(Value::as_list).unwrap_or_default()),
        };
        let len = given.len() + defaults.len();
        let mut items = Items { tree, given, defaults, next: 0 };
        let value = visitor.visit_seq(&mut items)?;
        if items.next < len {
            return Err(Objection::invalid_length(
                len,
                &format!("a list of {}", items.next).as_str(),
            ));
        }
        Ok(value)
    }

    #[inline]
    fn visit_table<V: Visitor<'a>>(self, fields: Names, visitor: V) -> Result<V::Value> {
        let Self { tree, slot } = self;
        let mut entries = Entries::new(slot.default);
        entries.fill(tree, slot.node, fields)?;
        let is_root_struct = slot.node == Some(ROOT) && !fields.is_empty();
        if is_root_struct && tree.defaults.is_positional && !entries.has_new_keys() {
            return visitor.visit_seq(Fields { tree, entries: &mut entries });
        }
        if is_root_struct {
            tree.root_fields = fields;
        }
        visitor.visit_map(Table { tree, entries: &mut entries, pending: None })
    }

    /// A number as the type will hold it, which is as an `f32` if that `is_narrow`.
    #[inline(never)]
    fn float(&mut self, is_narrow: bool) -> Result<Form<'a>> {
        let form = self.form(Want::Number);
        let Some((float, held)) = form.as_float().zip(form.held_as_float(is_narrow)) else {
            return Ok(form);
        };
        if float.is_finite() && held.is_infinite() {
            return Err(Objection::invalid_value(Unexpected::Float(float), &"a smaller number"));
        }
        self.slot.node.into_iter().for_each(|id| self.tree[id].form = Form::Float(held));
        Ok(form)
    }

    /// Null stands for an empty list or table.
    #[inline]
    fn collection<V: Visitor<'a>>(
        mut self,
        want: Want,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        let is_blank_input = |id| self.tree.dialect.is_html_form && self.tree[id].is_blank();
        if self.slot.node.is_some_and(is_blank_input) {
            return visit_scalar(self.form(Want::Text), visitor);
        }
        match (self.form(want), want) {
            (Form::Table, Want::Table) => self.visit_table(fields, visitor),
            (Form::Null, _) => {
                let empty = Reader { slot: Slot { default: None, node: None }, ..self };
                empty.visit(
                    if want == Want::List { Form::List } else { Form::Table },
                    fields,
                    visitor,
                )
            }
            (Form::Bytes(bytes), Want::List) if bytes != PROBE => {
                SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
            }
            (form, _) => self.visit(form, fields, visitor),
        }
    }

    /// Whether an `Option` is `None`. Blank text is, unless the type takes it.
    #[inline(always)]
    fn is_none(&mut self) -> bool {
        match self.slot.node {
            None => self.slot.default.is_none_or(Value::is_null),
            Some(id) => is_given_none(self.tree, id, self.slot.default),
        }
    }
}

#[inline(never)]
fn is_given_none(tree: &mut Tree<'_>, id: Id, default: Option<&Value>) -> bool {
    let node = &tree[id];
    let is_none = match node.given {
        _ if node.is_probe => false,
        Given::Scalar(value) => value.is_null(),
        Given::Text("") => match merge::usual_reading(tree.defaults, node.place, default) {
            Reading::Number => true,
            Reading::Bool => !node.is_bare,
            _ => node.reading == Reading::Null,
        },
        _ => false,
    };
    if is_none {
        tree[id].form = Form::Null;
    }
    is_none
}

#[inline(always)]
fn read<'a, S: DeserializeSeed<'a>>(
    tree: &mut Tree<'a>,
    key: impl std::fmt::Display,
    slot: Slot<'a>,
    seed: S,
) -> Result<S::Value> {
    seed.deserialize(Reader { tree, slot }).map_err(|error| error.within(slot.node, key))
}

/// Defines methods of a `Deserializer`, several at a time.
macro_rules! forward {
    ($($($method:ident($($argument:ty),*))* => |$reader:pat_param, $visitor:pat_param| $call:expr;)*) => {$($(
        #[inline(always)]
        fn $method<V: Visitor<'a>>(self, $(_: $argument,)* $visitor: V) -> Result<V::Value> {
            let $reader = self;
            $call
        }
    )*)*};
}

pub(super) use forward;

impl<'a> Deserializer<'a> for Reader<'_, 'a> {
    type Error = Objection;

    forward! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128() =>
            |reader, visitor| reader.number(visitor);
        deserialize_f32() => |mut reader, visitor| visit_scalar(reader.float(true)?, visitor);
        deserialize_f64() => |mut reader, visitor| visit_scalar(reader.float(false)?, visitor);
        deserialize_char() deserialize_identifier() => |reader, visitor| reader.scalar(Want::Text, visitor);
        deserialize_bytes() deserialize_byte_buf() => |mut reader, visitor| {
            let form = reader.form(Want::Text);
            reader.visit(form, &[], visitor)
        };
        deserialize_string() => |reader, visitor| reader.deserialize_str(visitor);
        deserialize_unit() deserialize_unit_struct(&'static str) => |mut reader, visitor| {
            if reader.is_none() { visitor.visit_unit() } else { reader.scalar(Want::Text, visitor) }
        };
        deserialize_seq() deserialize_tuple(usize) deserialize_tuple_struct(&'static str, usize) =>
            |reader, visitor| reader.collection(Want::List, &[], visitor);
        deserialize_map() => |reader, visitor| reader.collection(Want::Table, &[], visitor);
        deserialize_newtype_struct(&'static str) => |reader, visitor| visitor.visit_newtype_struct(reader);
        deserialize_option() => |mut reader, visitor| {
            if reader.is_none() { visitor.visit_none() } else { visitor.visit_some(reader) }
        };
    }

    #[inline]
    fn deserialize_any<V: Visitor<'a>>(mut self, visitor: V) -> Result<V::Value> {
        if self.slot.node.is_some() {
            self.tree.has_doubtful_names = true;
        }
        match self.form(Want::Any) {
            form @ (Form::List | Form::Table) => self.visit(form, &[], visitor),
            scalar => visit_scalar(scalar, visitor),
        }
    }

    #[inline(always)]
    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self.untouched() {
            Some(&Value::Bool(flag)) => visitor.visit_bool(flag),
            _ => self.scalar(Want::Bool, visitor),
        }
    }

    #[inline]
    fn deserialize_str<V: Visitor<'a>>(mut self, visitor: V) -> Result<V::Value> {
        if let Some(Value::Text(text)) = self.untouched() {
            return visitor.visit_borrowed_str(text);
        }
        // An integer stands for its digits, in a type that has no other use for a number.
        let takes_only_text = [TypeId::of::<String>(), TypeId::of::<std::path::PathBuf>()]
            .contains(&typeid::of::<V::Value>());
        match self.form(Want::Text) {
            Form::Text(text) => visitor.visit_borrowed_str(text),
            form @ (Form::Unsigned(_) | Form::Negative(_)) if takes_only_text => {
                visitor.visit_string(form.to_value().to_string())
            }
            form => self.visit(form, &[], visitor),
        }
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        self.collection(Want::Table, fields, visitor)
    }

    /// A variant that the request names replaces the default one.
    #[inline]
    fn deserialize_enum<V: Visitor<'a>>(
        mut self,
        _: &str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value> {
        match self.form(Want::Table) {
            Form::Text(name) => visitor.visit_enum(BorrowedStrDeserializer::new(name)),
            Form::Table => visitor.visit_enum(Variant::of(self, variants)?),
            Form::List => Err(Objection::invalid_type(Unexpected::Seq, &"text")),
            other => Err(Objection::new(Cause::Variant(Culprit::of(other.unexpected()), variants))),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        if let Some(id) = self.slot.node {
            merge::refuse_unknown(self.tree, id, &[])?;
        }
        visitor.visit_unit()
    }
}

struct Items<'t, 'a> {
    tree: &'t mut Tree<'a>,
    /// One of these two is empty.
    given: Vec<Slot<'a>>,
    defaults: &'a [Value],
    next: usize,
}

impl<'a> de::SeqAccess<'a> for Items<'_, 'a> {
    type Error = Objection;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let default =
            self.defaults.get(self.next).map(|item| Slot { default: Some(item), node: None });
        let Some(slot) = default.or_else(|| self.given.get(self.next).copied()) else {
            return Ok(None);
        };
        self.next += 1;
        read(self.tree, self.next - 1, slot, seed).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.given.len() + self.defaults.len() - self.next)
    }
}

/// A struct's fields in their order, without their names.
struct Fields<'t, 'a> {
    tree: &'t mut Tree<'a>,
    entries: &'t mut Entries<'a>,
}

impl<'a> de::SeqAccess<'a> for Fields<'_, 'a> {
    type Error = Objection;

    #[inline(always)]
    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some((key, slot)) = self.entries.next_in_place() else { return Ok(None) };
        read(self.tree, key, slot, seed).map(Some)
    }

    #[inline(always)]
    fn next_element<T: de::Deserialize<'a>>(&mut self) -> Result<Option<T>> {
        self.next_element_seed(std::marker::PhantomData)
    }
}

struct Table<'t, 'a> {
    tree: &'t mut Tree<'a>,
    entries: &'t mut Entries<'a>,
    /// The entry whose key has been read.
    pending: Option<(&'a str, Slot<'a>)>,
}

impl<'a> de::MapAccess<'a> for Table<'_, 'a> {
    type Error = Objection;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.pending = self.entries.next(self.tree);
        let Some((key, slot)) = self.pending else { return Ok(None) };
        seed.deserialize(Key(key)).map(Some).map_err(|error| error.within(slot.node, key))
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        let (key, slot) = self
            .pending
            .take()
            .ok_or_else(|| Objection::custom("a value was read before its key"))?;
        read(self.tree, key, slot, seed)
    }
}

/// An enum that is written as a table of one entry.
struct Variant<'t, 'a> {
    tree: &'t mut Tree<'a>,
    name: &'a str,
    slot: Slot<'a>,
}

impl<'t, 'a> Variant<'t, 'a> {
    fn of(Reader { tree, slot }: Reader<'t, 'a>, variants: Names) -> Result<Self> {
        let mut entries = Entries::new(slot.default);
        entries.fill(tree, slot.node, variants)?;
        let mut all = Vec::from_iter(std::iter::from_fn(|| entries.next(tree)));
        if let Some(id) = slot.node.filter(|&id| all.len() > 1 && tree[id].live_children > 0) {
            all.retain(|(_, slot)| slot.node.is_some());
            tree[id].replaces_default = true;
        }
        match all[..] {
            [(name, slot)] => Ok(Self { tree, name, slot }),
            _ => Err(Objection::custom(format_args!(
                "expected just one of: {}",
                variants.join(", ")
            ))),
        }
    }

    fn read<R>(self, read: impl FnOnce(Reader<'_, 'a>) -> Result<R>) -> Result<R> {
        read(Reader { tree: self.tree, slot: self.slot })
            .map_err(|error| error.within(self.slot.node, self.name))
    }
}

impl<'a> de::EnumAccess<'a> for Variant<'_, 'a> {
    type Error = Objection;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(Key(self.name))?, self))
    }
}

impl<'a> de::VariantAccess<'a> for Variant<'_, 'a> {
    type Error = Objection;

    fn unit_variant(self) -> Result<()> {
        self.newtype_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        self.read(|reader| seed.deserialize(reader))
    }

    fn tuple_variant<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.read(|reader| reader.deserialize_seq(visitor))
    }

    fn struct_variant<V: Visitor<'a>>(self, fields: Names, visitor: V) -> Result<V::Value> {
        self.read(|reader| reader.deserialize_struct("", fields, visitor))
    }
}
