//! `Plan`: an endpoint's rules, resolved against a type once.
//!
//! It includes a table from each usual name to the fields that lead to its option. A query that gives each of its options a
//! usual text is read through that table in one pass. Any other request goes to the reader, which also words every error.

use std::any::{Any, TypeId};
use std::collections::HashMap;

use parking_lot::RwLock;

use super::cursor::{Access, Context, Cursor, Restrictions, Rule, Step};
use super::error::OptionsError;
use super::ignored::Ignored;
use super::names::Resolved;
use super::param::{Dialect, Given, Name, Param};
use super::query::{self, Pair};
use super::reader;
use super::shape::{Assignment, Fields, Kind, Shape};
use crate::dict::FrozenDict;
use crate::value::{Dict, Text, Value};

/// The rules of an endpoint, as its author wrote them.
#[derive(Clone)]
pub(super) struct Declared {
    pub(super) dialect: Dialect,
    pub(super) ignored: Ignored,
    /// It is `None` if all options are allowed.
    pub(super) allowed: Option<Vec<Text>>,
    pub(super) denied: Vec<Text>,
    pub(super) required: Vec<Text>,
}

impl Declared {
    pub(super) const TRUSTED: Self = Self {
        dialect: Dialect::PLAIN,
        ignored: Ignored::NONE,
        allowed: None,
        denied: Vec::new(),
        required: Vec::new(),
    };

    /// Each rule, with the name of its method and the option that it names.
    fn rules(&self) -> impl Iterator<Item = (Rule, &'static str, &Text)> {
        let allowed = self.allowed.iter().flatten().map(|name| (Rule::Allow, "allow", name));
        let denied = self.denied.iter().map(|name| (Rule::Deny, "deny", name));
        let required = self.required.iter().enumerate();
        allowed.chain(denied).chain(required.map(|(at, name)| (Rule::Require(at), "require", name)))
    }
}

pub(super) struct Plan {
    pub(super) policy: Declared,
    guard: Restrictions,
    /// For each rule, the options that it names.
    paths: Vec<Vec<Vec<Step>>>,
    setters: FrozenDict<String, Setter>,
    /// The dotted name of each option that has a setter, for suggestions.
    names: Vec<String>,
}

#[derive(Clone)]
struct Setter {
    /// The indices of the fields that lead to the option.
    path: Box<[usize]>,
    /// The option's own bit, which shows when it is given twice. Only the first 64 options have a setter.
    bit: u64,
    /// A bit for each `require` rule that it meets.
    meets: u64,
}

/// A type with many aliases and levels has no more of its spellings in the table.
const MAX_SETTERS: usize = 2_048;

impl Plan {
    /// The plan without rules. It is made once for each type.
    pub(super) fn trusted<T: Fields>() -> &'static Self {
        static PLANS: RwLock<Option<HashMap<TypeId, &'static Plan>>> = RwLock::new(None);
        let found = PLANS.read().as_ref().and_then(|plans| plans.get(&TypeId::of::<T>()).copied());
        found.unwrap_or_else(|| {
            let plan = Self::new(T::SHAPE, Declared::TRUSTED).expect("only a rule can be wrong");
            PLANS
                .write()
                .get_or_insert_default()
                .entry(TypeId::of::<T>())
                .or_insert_with(|| Box::leak(Box::new(plan)))
        })
    }

    pub(super) fn new(shape: &'static Shape, policy: Declared) -> Result<Self, OptionsError> {
        let (mut guard, mut paths) = (Restrictions::default(), Vec::new());
        for (rule, method, name) in policy.rules() {
            let resolved = Resolved::of(shape, name);
            let problem = match &resolved {
                _ if name.contains('*') => "only `ignore` takes `*`; name the group itself",
                Resolved { is_inside_opaque: true, .. } => {
                    "it is inside a value that is read whole; name that value, or give its type `#[derive(Fields)]`"
                }
                Resolved { paths, .. } if paths.is_empty() => "there is no such option",
                _ => "",
            };
            if !problem.is_empty() {
                return Err(OptionsError::setup(
                    name,
                    &format!("`{method}` names it, but {problem}"),
                ));
            }
            resolved.paths.iter().for_each(|path| guard.add(path, rule));
            paths.push(resolved.paths);
        }
        let mut plan = Self { policy, guard, paths, setters: FrozenDict::EMPTY, names: Vec::new() };
        let mut builder =
            Setters { plan: &plan, root: shape, all: Vec::new(), names: Vec::new(), options: 0 };
        builder.add(shape, &[String::new()], &mut Vec::new());
        (plan.setters, plan.names) = (builder.all.into(), builder.names);
        Ok(plan)
    }

    pub(super) fn access(&self) -> Access<'_> {
        Access::root(&self.guard, self.policy.allowed.is_none())
    }

    /// Fails if a rule names an option that `defaults` lacks. Each `Dict` has names of its own, unlike a type.
    pub(super) fn check_names_in(&self, defaults: &Dict) -> Result<(), OptionsError> {
        let exists = |path: &Vec<Step>| {
            let mut keys = path
                .iter()
                .filter_map(|step| if let Step::Name(key) = step { Some(key) } else { None });
            let first = keys.next().and_then(|key| defaults.get(key));
            let below = |value: &'_ Value, key: &Text| -> Option<Value> {
                let item = || value.as_list()?.get(crate::value::path::position(key)?);
                value.as_dict().and_then(|table| table.get(key)).or_else(item).cloned()
            };
            first.is_some_and(|first| {
                keys.try_fold(first.clone(), |value, key| below(&value, key)).is_some()
            })
        };
        match self.policy.rules().zip(&self.paths).find(|(_, paths)| !paths.iter().any(exists)) {
            Some(((_, method, name), _)) => Err(OptionsError::setup(
                name,
                &format!("`{method}` names it, but there is no such option"),
            )),
            None => Ok(()),
        }
    }

    /// An option that a client may set, and whose last key is that of an unknown name in another table.
    pub(super) fn elsewhere(&self, unknown: &str) -> Option<&str> {
        let last_key = |name| str::rsplit(name, '.').next();
        self.names
            .iter()
            .map(String::as_str)
            .find(|&name| name != unknown && last_key(name) == last_key(unknown))
    }

    /// Sets the options that `query` names, and says whether that was all it asks. Otherwise `value` is left half set.
    #[inline]
    pub(super) fn set_all<T: Fields>(&self, value: &mut T, query: &str) -> bool {
        /// Escapes are decoded on the stack, up to so many bytes for each pair.
        const SPACE: usize = 256;
        let (mut given, mut met, mut space) = (0, 0, [0; SPACE]);
        let (list_separator, mut last) = (self.policy.dialect.list_separator, (0, ""));
        for pair in query::pairs(query) {
            let space = &mut &mut space[..];
            let Some(setter) =
                self.setters.get(pair.name).or_else(|| self.setter_of_escaped(pair, space))
            else {
                match pair.decoded_name(space) {
                    Some(name) if self.policy.ignored.has(name) => continue,
                    _ => return false,
                }
            };
            let Some(text) = pair.decoded_text(space) else { return false };
            // A name that is repeated at once adds an item, unless its last text was split or trimmed.
            let is_push = given & setter.bit != 0;
            if is_push && !(last.0 == setter.bit && is_one_item(last.1, list_separator)) {
                return false;
            }
            let assignment = Assignment { path: &setter.path, text, list_separator, is_push };
            if text.is_empty() || !(T::SHAPE.set)(value, assignment) {
                let given = pair.text.map_or(Given::Bare, |_| Given::Text(text));
                if is_push
                    || setter.meets != 0
                    || !self.read_one(T::SHAPE, value, &setter.path, given)
                {
                    return false;
                }
            }
            (given, met) = (given | setter.bit, met | setter.meets);
            last = (setter.bit, pair.text.unwrap_or_default());
        }
        self.policy.required.is_empty() || met.count_ones() as usize == self.policy.required.len()
    }

    /// Has the reader set one option to a text that is not usual, such as a blank. It fails if that takes a note.
    #[inline(never)]
    fn read_one(
        &self,
        mut shape: &Shape,
        mut value: &mut dyn Any,
        path: &[usize],
        given: Given<'_>,
    ) -> bool {
        for &index in path {
            let Kind::Record(record) = shape.kind else { return false };
            (shape, value) =
                ((record.fields[index].shape)(), (record.fields[index].get_mut)(value));
        }
        let context = &Context::new(self.policy.dialect, 0, Vec::new());
        let cursor = Cursor::root(context, Access::ALL).deeper();
        cursor
            .and_then(|cursor| reader::patch(shape, value, &[Param::new(Name::End, given)], cursor))
            .is_ok()
            && context.notes.borrow().is_empty()
    }

    #[inline(never)]
    fn setter_of_escaped<'q>(&self, pair: Pair<'q>, space: &mut &'q mut [u8]) -> Option<&Setter> {
        self.setters.get(pair.decoded_name(space).filter(|&name| name != pair.name)?)
    }
}

/// Whether a text that is not yet decoded is surely read as one item, just as it is.
fn is_one_item(raw: &str, separator: Option<char>) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.');
    !raw.is_empty() && raw.bytes().all(|byte| is_plain(byte) && Some(byte.into()) != separator)
}

struct Setters<'p> {
    plan: &'p Plan,
    root: &'static Shape,
    all: Vec<(String, Setter)>,
    names: Vec<String>,
    options: u32,
}

impl Setters<'_> {
    /// Adds the option that has these `spellings`, or those below it if it is a struct.
    fn add(&mut self, shape: &Shape, spellings: &[String], steps: &mut Vec<usize>) {
        let Kind::Record(record) = shape.kind else { return self.add_option(spellings, steps) };
        for (index, field) in record.fields.iter().enumerate() {
            let join = |(start, key): (&String, &&str)| match start.is_empty() {
                true => vec![key.to_string()],
                false => vec![format!("{start}.{key}"), format!("{start}[{key}]")],
            };
            let pairs =
                spellings.iter().flat_map(|start| field.names.iter().map(move |key| (start, key)));
            let below = Vec::from_iter(pairs.flat_map(join).take(MAX_SETTERS - self.all.len()));
            let shape = field.read_shape();
            steps.push(index);
            match field.is_flattened {
                true if matches!(shape.kind, Kind::Record(_)) => self.add(shape, spellings, steps),
                true => {}
                false if field.has_deserialize_with => {}
                false => self.add(shape, &below, steps),
            }
            steps.pop();
        }
    }

    fn add_option(&mut self, spellings: &[String], steps: &[usize]) {
        let (mut access, mut meets) = (self.plan.access(), 0);
        for &index in steps {
            access = access.below(Step::Index(index).as_to());
            meets = access
                .required()
                .iter()
                .fold(meets, |meets, &rule| meets | 1_u64.checked_shl(rule as u32).unwrap_or(0));
        }
        if !access.may_replace() || access.has_rules_below() || steps.is_empty() {
            return;
        }
        // A name counts only if the reader would take it for this option too, and if it needs no decoding.
        let is_own = |name: &&String| {
            let is_step =
                |(step, index): (&Step, &usize)| matches!(step, Step::Index(own) if own == index);
            let is_path =
                |path: &Vec<Step>| path.len() == steps.len() && path.iter().zip(steps).all(is_step);
            !name.ends_with("[]")
                && !name.contains(['%', '+'])
                && !self.plan.policy.ignored.has(name)
                && Resolved::of(self.root, name).paths.iter().any(is_path)
        };
        let spellings =
            Vec::from_iter(spellings.iter().filter(is_own).take(MAX_SETTERS - self.all.len()));
        self.names.extend(spellings.first().copied().cloned());
        if self.options < u64::BITS {
            let setter = Setter { path: steps.into(), bit: 1 << self.options, meets };
            self.all.extend(spellings.into_iter().map(|name| (name.clone(), setter.clone())));
            self.options += 1;
        }
    }
}
