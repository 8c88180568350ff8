//! The serde `Deserializer` of the defaults that some settings change.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

use super::super::de::{forward, untouched, visit_scalar};
use super::super::form::Form;
use super::super::key::Key;
use super::super::merge::{goes_on_after, usual_reading};
use super::super::objection::{Cause, Names, Objection, observe};
use super::super::tree::{Arena, Defaults, Dialect, Reading, Tree};
use super::scalars::MOST_ENTRIES;
use super::settings::{Set, Setting, Settings};
use crate::value::{Dict, Value};

type Result<T> = std::result::Result<T, Objection>;

/// The settings of each entry of a table.
type Sets = [Set; MOST_ENTRIES];

/// What a pass finds beside the value.
pub(super) struct Finding {
    /// The terms of the settings, less those of the defaults that they replace.
    pub(super) change_of_hash: u64,
    /// The type took some setting without saying what it wanted, or was not given the defaults that it implies. Only the
    /// value's hash then shows that it is right.
    pub(super) is_buffered: bool,
}

/// Reads a `T` into `place`. It gives `None` unless the type has read every setting, in a way that the fast path serves.
#[inline(always)]
pub(super) fn pass<T: DeserializeOwned>(
    defaults: &Defaults,
    settings: &Settings<'_>,
    place: &mut Option<T>,
) -> Option<Finding> {
    let (arena, set) = (Arena::default(), settings.all);
    let tree = Tree::new(defaults, Dialect::PLAIN, &arena);
    let finding = Finding { change_of_hash: 0, is_buffered: defaults.implied != 0 };
    let mut pass = Pass { tree, settings, finding, unread: set, has_given_up: false };
    let root = Changed { pass: &mut pass, default: &defaults.value, set, depth: 0 };
    observe(&mut Vec::new(), || *place = T::deserialize(root).ok());
    (pass.unread == 0 && !pass.has_given_up).then_some(pass.finding)
}

struct Pass<'p, 'a> {
    /// It has no nodes, and serves the defaults that no setting changes.
    tree: Tree<'a>,
    settings: &'p Settings<'a>,
    finding: Finding,
    unread: Set,
    /// A type may swallow an error, so giving up is recorded here too.
    has_given_up: bool,
}

impl<'a> Pass<'_, 'a> {
    /// Puts each of the settings in `set` with its entry of a table, and gives a bit for each such entry. It gives up if a name
    /// that seems to nest may be one of the `fields` as a whole.
    #[inline(always)]
    fn sort_settings(
        &mut self,
        (set, depth): (Set, u8),
        table: &Dict,
        fields: Names,
        sets: &mut Sets,
    ) -> Result<u64> {
        let (mut rest, mut changed) = (set, 0);
        while let Some(Setting { scalar, .. }) = self.settings.first_of(rest) {
            let at = scalar.position(depth);
            sets[at] |= rest & rest.wrapping_neg();
            rest &= rest - 1;
            changed |= 1 << at;
            if scalar.is_nested && is_start_of_field(table, at, fields) {
                return Err(self.give_up());
            }
        }
        Ok(changed)
    }

    #[inline(always)]
    fn read_entry<S: DeserializeSeed<'a>>(
        &mut self,
        default: &'a Value,
        (set, depth): (Set, u8),
        seed: S,
    ) -> Result<S::Value> {
        match set {
            0 => seed.deserialize(untouched(&mut self.tree, default)),
            _ => seed.deserialize(Changed { pass: self, default, set, depth }),
        }
    }

    #[cold]
    fn give_up(&mut self) -> Objection {
        self.has_given_up = true;
        Objection::new(Cause::Message(String::new()))
    }
}

#[inline(never)]
fn is_start_of_field(table: &Dict, at: usize, fields: Names) -> bool {
    table.get_index(at).is_some_and(|(key, _)| fields.iter().any(|field| goes_on_after(field, key)))
}

/// A default that the settings in `set` replace or lead through. So many keys lead to it as its `depth` says.
struct Changed<'c, 'p, 'a> {
    pass: &'c mut Pass<'p, 'a>,
    default: &'a Value,
    set: Set,
    depth: u8,
}

impl<'a> Changed<'_, '_, 'a> {
    /// Gives the one setting that replaces this default the form that `convert` finds for it.
    #[inline(always)]
    fn form(self, convert: impl FnOnce(Setting<'a>) -> Option<Form<'a>>) -> Result<Form<'a>> {
        let Self { pass, default, set, .. } = self;
        let is_one = set.is_power_of_two() && default.as_dict().is_none();
        let setting = pass.settings.first_of(set).filter(|_| is_one);
        let Some((setting, form)) = setting.and_then(|setting| Some((setting, convert(setting)?)))
        else {
            return Err(pass.give_up());
        };
        pass.unread &= !set;
        let change = form.term(setting.scalar.place).wrapping_sub(setting.scalar.term);
        pass.finding.change_of_hash = pass.finding.change_of_hash.wrapping_add(change);
        Ok(form)
    }

    #[inline(never)]
    fn text(self) -> Result<&'a str> {
        let form = self.form(|setting| Some(Form::Text(setting.text)))?;
        Ok(if let Form::Text(text) = form { text } else { "" })
    }

    #[inline(never)]
    fn bool(self) -> Result<bool> {
        Ok(self.form(|setting| Form::bool(setting.text))? == Form::Bool(true))
    }

    #[inline(never)]
    fn number(self) -> Result<Form<'a>> {
        self.form(|setting| Form::number(setting.text))
    }

    /// The term is that of the float which the type will hold, which is an `f32` if that `is_narrow`.
    #[inline(never)]
    fn float(self, is_narrow: bool) -> Result<Form<'a>> {
        let mut given = Form::Null;
        self.form(|setting| {
            given = Form::number(setting.text)?;
            given.held_as_float(is_narrow).filter(|held| held.is_finite()).map(Form::Float)
        })?;
        Ok(given)
    }

    /// A type that takes anything gets the text read like the default that it replaces.
    #[inline(never)]
    fn any(self) -> Result<Form<'a>> {
        let (defaults, default) = (self.pass.tree.defaults, self.default);
        self.form(|setting| match usual_reading(defaults, setting.scalar.place, Some(default)) {
            Reading::Bool => Form::bool(setting.text),
            Reading::Number => Form::number(setting.text).map(|number| number.like(default)),
            _ => Some(Form::Text(setting.text)),
        })
    }

    #[inline(always)]
    fn table<V: Visitor<'a>>(self, fields: Names, visitor: V) -> Result<V::Value> {
        let Self { pass, default, set, depth } = self;
        let Some(defaults) = default.as_dict() else { return Err(pass.give_up()) };
        let sets = &mut [0; MOST_ENTRIES];
        let changed = pass.sort_settings((set, depth), defaults, fields, sets)?;
        if depth == 0 && pass.tree.defaults.is_positional && !fields.is_empty() {
            return visitor.visit_seq(Fields {
                pass,
                defaults: defaults.value_slice(),
                sets,
                next: 0,
            });
        }
        let omitted = if depth == 0 { pass.tree.defaults.implied & !changed } else { 0 };
        visitor.visit_map(Table {
            pass,
            defaults,
            sets,
            omitted,
            depth,
            next: 0,
            waiting: set,
            pending: None,
        })
    }
}

impl<'a> Deserializer<'a> for Changed<'_, '_, 'a> {
    type Error = Objection;

    forward! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128() =>
            |changed, visitor| visit_scalar(changed.number()?, visitor);
        deserialize_f32() => |changed, visitor| visit_scalar(changed.float(true)?, visitor);
        deserialize_f64() => |changed, visitor| visit_scalar(changed.float(false)?, visitor);
        deserialize_bool() => |changed, visitor| visitor.visit_bool(changed.bool()?);
        deserialize_char() deserialize_str() deserialize_string() =>
            |changed, visitor| visitor.visit_borrowed_str(changed.text()?);
        deserialize_enum(&str, Names) =>
            |changed, visitor| visitor.visit_enum(BorrowedStrDeserializer::new(changed.text()?));
        deserialize_option() => |changed, visitor| visitor.visit_some(changed);
        deserialize_newtype_struct(&str) => |changed, visitor| visitor.visit_newtype_struct(changed);
        deserialize_map() => |changed, visitor| changed.table(&[], visitor);
        deserialize_bytes() deserialize_byte_buf() deserialize_unit() deserialize_unit_struct(&str) deserialize_seq()
        deserialize_tuple(usize) deserialize_tuple_struct(&str, usize) deserialize_identifier()
        deserialize_ignored_any() => |changed, _| Err(changed.pass.give_up());
    }

    #[inline]
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.pass.finding.is_buffered = true;
        match self.default {
            Value::Dict(_) => self.nested_table(visitor),
            _ => visit_scalar(self.any()?, visitor),
        }
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        self.table(fields, visitor)
    }
}

impl<'a> Changed<'_, '_, 'a> {
    #[inline(never)]
    fn nested_table<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.table(&[], visitor)
    }
}

/// The outermost struct's fields in their order, without their names.
struct Fields<'t, 'p, 'a> {
    pass: &'t mut Pass<'p, 'a>,
    defaults: &'a [Value],
    sets: &'t Sets,
    next: usize,
}

impl<'a> de::SeqAccess<'a> for Fields<'_, '_, 'a> {
    type Error = Objection;

    #[inline(always)]
    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some(default) = self.defaults.get(self.next) else { return Ok(None) };
        let set = self.sets.get(self.next).copied().unwrap_or(0);
        self.next += 1;
        self.pass.read_entry(default, (set, 1), seed).map(Some)
    }

    #[inline(always)]
    fn next_element<T: de::Deserialize<'a>>(&mut self) -> Result<Option<T>> {
        self.next_element_seed(std::marker::PhantomData)
    }
}

/// The entries of a table. Those that the request names come in its order.
struct Table<'t, 'p, 'a> {
    pass: &'t mut Pass<'p, 'a>,
    defaults: &'a Dict,
    sets: &'t Sets,
    /// A bit for each entry that the type is not given, the lowest for the entry at `next`.
    omitted: u64,
    depth: u8,
    next: usize,
    /// The settings whose entries have yet to come.
    waiting: Set,
    /// The entry whose key has been read.
    pending: Option<(&'a Value, Set)>,
}

impl<'a> de::MapAccess<'a> for Table<'_, '_, 'a> {
    type Error = Objection;

    #[inline(always)]
    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        while self.omitted & 1 != 0 {
            (self.next, self.omitted) = (self.next + 1, self.omitted >> 1);
        }
        self.omitted >>= 1;
        let (mut at, mut set) = (self.next, 0);
        let is_changed = self.sets.get(at).is_some_and(|&set| set != 0);
        if let Some(next) = is_changed.then(|| self.pass.settings.first_of(self.waiting)).flatten()
        {
            at = next.scalar.position(self.depth);
            set = self.sets[at];
            self.waiting &= !set;
        }
        let Some((key, default)) = self.defaults.get_index(at) else { return Ok(None) };
        (self.next, self.pending) = (self.next + 1, Some((default, set)));
        seed.deserialize(Key(key)).map(Some)
    }

    #[inline(always)]
    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        let (default, set) = self.pending.take().ok_or_else(|| self.pass.give_up())?;
        self.pass.read_entry(default, (set, self.depth + 1), seed)
    }
}
