//! The contents of every layer, and the settings that they make with a type or without one.

use std::cell::OnceCell;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::expansion::expand_all;
use super::misspelt;
use super::unused::Unused;
use crate::config::source::{Content, SourceOptions, Sublayer};
use crate::config::{Error, ErrorKind, Origin};
use crate::typed::{
    Data, Entries, Ignored, Items, Kind, LayerValue, MergedLevel, Naming, RetryLoop, Rules, Stack,
    TypeHint, Variable, to_value,
};
use crate::value::path;
use crate::value::path::Step;
use crate::value::{Dict, Value};

#[derive(Clone, Default)]
pub(in crate::config) struct Merge {
    contents: Vec<Arc<Content>>,
    /// The origins of the secrets in subfolders that the settings have a place for. The others are left out.
    nested_secrets: Vec<Origin>,
    allows_misspelt: bool,
}

impl Merge {
    pub(in crate::config) fn new(
        contents: Vec<Arc<Content>>,
        options: &SourceOptions,
    ) -> Result<Self, Error> {
        let contents = if options.expands { expand_all(contents, options)? } else { contents };
        Ok(Self { contents, nested_secrets: Vec::new(), allows_misspelt: options.allows_misspelt })
    }

    fn root(&self) -> Stack<'_> {
        self.root_with(None)
    }

    /// The layers, with one more of the secrets in subfolders.
    fn root_with(&self, trial: Option<&Variable>) -> Stack<'_> {
        static NOTHING: (Dict, Origin) = (Dict::EMPTY, Origin::Defaults);
        let is_in = |variable: &&Variable| {
            !self.is_left_out(variable) || trial.is_some_and(|trial| std::ptr::eq(trial, *variable))
        };
        // The root is a map, whatever the variables are called.
        let mut root = Stack::of(LayerValue::Typed(Data::Table(&NOTHING.0), &NOTHING.1, None));
        for sublayer in self.sublayers() {
            match sublayer {
                Sublayer::Document(origin, document) => root.push(LayerValue::Typed(
                    Data::Table(&document.dict),
                    origin,
                    Some(document),
                )),
                Sublayer::Variables(variables)
                    if !variables.iter().any(|variable| is_in(&variable)) => {}
                Sublayer::Variables(variables) => {
                    root.push(LayerValue::of_layer(variables.iter().filter(is_in)))
                }
            }
        }
        root
    }

    fn sublayers(&self) -> impl Iterator<Item = &Sublayer> {
        self.contents.iter().flat_map(|content| &content.sublayers)
    }

    fn is_left_out(&self, variable: &Variable) -> bool {
        variable.kind == Kind::NestedSecret && !self.nested_secrets.contains(&variable.origin)
    }

    fn left_out(&self) -> impl Iterator<Item = &Variable> {
        let variables = self.sublayers().flat_map(|sublayer| match sublayer {
            Sublayer::Variables(variables) => &variables[..],
            Sublayer::Document(..) => &[],
        });
        variables.filter(|variable| self.is_left_out(variable))
    }

    /// Takes in the secrets of subfolders for which the settings have a place. One may be what lets a type get as far as
    /// the next, so this goes on until it finds no more.
    fn take_nested_secrets(&mut self, has_place: impl Fn(&Self, &Variable) -> bool) {
        loop {
            let found = Vec::from_iter(
                self.left_out()
                    .filter(|secret| has_place(self, secret))
                    .map(|secret| secret.origin.clone()),
            );
            if found.is_empty() {
                return;
            }
            self.nested_secrets.extend(found);
        }
    }

    /// Without a type, a secret has a place if another layer sets its path too.
    fn has_path_of(&self, secret: &Variable) -> bool {
        let has_secret =
            |stack: &Stack<'_>| stack.variables().any(|variable| std::ptr::eq(variable, secret));
        let leaf =
            secret.parts.iter().try_fold(self.root_with(Some(secret)), |stack, _| {
                match stack.form(TypeHint::Any).ok()? {
                    MergedLevel::Map(start) => Entries::of(&stack, start, Naming::UNTYPED)
                        .ok()?
                        .map(|(_, child)| child)
                        .find(has_secret),
                    MergedLevel::List(start) => Items::of(&stack, start).ok()?.find(has_secret),
                    _ => None,
                }
            });
        leaf.is_some_and(|leaf| leaf.is_layered())
    }

    /// A root that takes any key would take every subfolder, so there the type must also name the folder or the file.
    fn type_has_place_for<'a, T: DeserializeOwned>(&'a self, secret: &'a Variable) -> bool {
        let rules = Rules { fills_context: true, watched: Some(secret), ..Rules::default() };
        let mut retry_loop = RetryLoop::new(self.root_with(Some(secret)), rules);
        _ = retry_loop.read::<T>();
        let Some((table, key)) = retry_loop.context().watched.take() else { return false };
        let Some(&Step::Key(folder)) = table.first() else { return false };
        retry_loop.looks_at(&table, key)
            && (!retry_loop.is_open()
                || retry_loop.has_field(&[], &[folder])
                || retry_loop.has_field(&table, &[key])
                || self.has_path_of(secret))
    }

    pub(in crate::config) fn load(&mut self) -> Result<Dict, Error> {
        self.take_nested_secrets(Self::has_path_of);
        Ok(to_value(&self.root(), TypeHint::Untyped)?.as_dict().cloned().unwrap_or_default())
    }

    /// It also gives the variant that each enum got where the layers name several, which their merge does not show.
    pub(in crate::config) fn load_as<T: DeserializeOwned>(&mut self) -> Result<(T, Value), Error> {
        self.take_nested_secrets(|merge, secret| merge.type_has_place_for::<T>(secret));
        let corrections: Vec<OnceCell<Vec<String>>> = vec![OnceCell::new(); misspelt::MOST_PROBED];
        let rules = Rules { fills_context: true, lists_copies: true, ..Rules::default() };
        let mut retry_loop = RetryLoop::new(self.root(), rules);
        let value = retry_loop.read()?;
        let variants = retry_loop.context().variants.drain(..).collect();
        let (ignored, copies) =
            (std::mem::take(&mut retry_loop.context().ignored), retry_loop.ignored_copies());
        retry_loop.check_dropped(&copies)?;

        let mut corrections = corrections.iter();
        for unused in ignored
            .iter()
            .chain(&copies)
            .filter(|unused| !unused.is_foreign && !self.allows_misspelt)
        {
            let path_of =
                |field| Step::join(&[&unused.path[..unused.depth], &[Step::Key(field)]].concat());
            let near = misspelt::listed_field(unused).map(path_of).or_else(|| {
                let names = corrections.next()?.get_or_init(|| misspelt::corrections(unused));
                let field = misspelt::probed_field(&mut retry_loop, unused, names);
                field.map(path_of).or_else(|| misspelt::regrouped_path::<T>(unused))
            });
            if let Some(near) = near.filter(|near| self.would_set(unused, near)) {
                let message = format!(
                    "it is not a setting, but `{near}` is; correct it, or see `Layers::allow_misspelt`"
                );
                let error = Error::new(ErrorKind::Invalid, message).in_layer(unused.origin.clone());
                return Err(unused.path.iter().rfold(error, |error, step| error.under(*step)));
            }
        }
        Ok((value, variants))
    }

    /// Whether an unused key would change the value at `path` if it named that. It would not if its own layer or a later
    /// one sets that value.
    fn would_set(&self, unused: &Ignored<'_>, path: &str) -> bool {
        let Some(setter) = self.origin(path) else { return true };
        let layer_of = |origin: &Origin| {
            self.sublayers().position(|sublayer| match sublayer {
                Sublayer::Document(own, _) => own == origin,
                Sublayer::Variables(variables) => {
                    variables.iter().any(|variable| variable.origin == *origin)
                }
            })
        };
        let is_table = || unused.path.len() > unused.depth + 1;
        layer_of(setter) < layer_of(unused.origin) || is_table()
    }

    /// What a `T` does not read. This comes after `load_as`.
    pub(in crate::config) fn unused_by<T: DeserializeOwned>(&self) -> Vec<Unused> {
        let rules = Rules { fills_context: true, lists_copies: true, ..Rules::default() };
        let mut retry_loop = RetryLoop::new(self.root(), rules);
        _ = retry_loop.read::<T>();
        let copies = retry_loop.ignored_copies();
        retry_loop
            .context()
            .ignored
            .iter()
            .chain(&copies)
            .map(Unused::of)
            .chain(self.skipped())
            .collect()
    }

    /// What no type was given.
    pub(in crate::config) fn skipped(&self) -> Vec<Unused> {
        let of_sources = self
            .contents
            .iter()
            .flat_map(|content| &content.skipped)
            .map(|(path, origin)| Unused::new(path, origin));
        of_sources
            .chain(self.left_out().map(|secret| Unused::of(&Ignored::of_variable(secret))))
            .collect()
    }

    /// A value that is identical for two merges only if a type would get the same from both.
    #[cfg(feature = "reload")]
    pub(in crate::config) fn fingerprint(&self, variants: Value) -> Value {
        let [verbatim, guessed] = [TypeHint::Verbatim, TypeHint::Any]
            .map(|type_hint| to_value(&self.root(), type_hint).unwrap_or_default());
        [verbatim, guessed, variants].into()
    }

    /// The last layer to set `path` or anything under it. A variable is found under its field's name too.
    pub(in crate::config) fn origin(&self, path: &str) -> Option<&Origin> {
        let steps = path::steps(path).map(|step| step.map(|step| (step.key(), step.position())));
        let steps = Option::<Vec<_>>::from_iter(steps)?;
        let mut stack = self.root();
        for (key, position) in &steps {
            stack = child(&stack, key.as_deref(), *position)?;
        }
        // The stack borrows the keys of the path, so the same origin is looked up for a longer lifetime.
        self.origins().find(|&origin| origin == stack.top().origin()).or(Some(&Origin::Defaults))
    }

    /// The origin of each document and of each variable.
    pub(super) fn origins(&self) -> impl Iterator<Item = &Origin> {
        self.sublayers().flat_map(|sublayer| {
            let (document, variables) = match sublayer {
                Sublayer::Document(origin, _) => (Some(origin), &[][..]),
                Sublayer::Variables(variables) => (None, &variables[..]),
            };
            document.into_iter().chain(variables.iter().map(|variable| &variable.origin))
        })
    }
}

/// What one step of a path leads to. A bare number is both a key and a position.
fn child<'a>(
    stack: &Stack<'a>,
    key: Option<&'a str>,
    position: Option<usize>,
) -> Option<Stack<'a>> {
    let find = |type_hint, naming: Naming<'_, 'a>| match stack.form(type_hint).ok()? {
        MergedLevel::Map(start) => Entries::of(stack, start, naming)
            .ok()?
            .find(|&(other, _)| Some(other) == key)
            .map(|(_, child)| child),
        MergedLevel::List(start) => Items::of(stack, start).ok()?.nth(position?),
        MergedLevel::Text(_) | MergedLevel::Scalar(_) | MergedLevel::Bytes(_) => None,
    };
    let as_the_type_would = || {
        key.map_or_else(
            || find(TypeHint::List, Naming::UNTYPED),
            |key| find(TypeHint::Map, Naming::of_type(&[key])),
        )
    };
    find(TypeHint::Any, Naming::UNTYPED).or_else(as_the_type_would)
}
