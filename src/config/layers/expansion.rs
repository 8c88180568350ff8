//! Filling in the placeholders of every layer.
//!
//! A placeholder that cannot be filled in is an error only if its value is needed. Passing the limit on size always is.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use crate::config::parse::placeholder::{expand, has_placeholder, is_placeholder, too_long};
use crate::config::source::{Content, SourceOptions, Sublayer};
use crate::config::{Error, ErrorKind, Origin};
use crate::typed::{Document, Kind, Parts, Variable};
use crate::value::{Text, Value};

/// What the lines of one `.env` file come to, so far.
type Lines = HashMap<Text, Result<Text, Error>>;

/// The contents with their placeholders filled in. What one layer's placeholders come to is limited as a file is.
pub(super) fn expand_all(
    mut contents: Vec<Arc<Content>>,
    options: &SourceOptions,
) -> Result<Vec<Arc<Content>>, Error> {
    let SourceOptions { max_bytes: limit, ignores_empty, .. } = *options;
    let mut scope = Scope { contents: contents.clone(), lines: Vec::new(), ignores_empty };
    for (layer, content) in contents.iter_mut().enumerate() {
        scope.lines.push(Lines::new());
        if !content.assignments.is_empty() {
            scope.expand_lines(layer, Arc::make_mut(content), limit)?;
        }
    }
    for content in &mut contents {
        if content.sublayers.iter().any(|sublayer| matches!(sublayer, Sublayer::Document(..))) {
            for sublayer in &mut Arc::make_mut(content).sublayers {
                let Sublayer::Document(origin, document) = sublayer else { continue };
                let (root, mut left) = (Value::from(&document.dict), limit);
                scope
                    .expand_value(&root, origin, document, &mut left)
                    .map_err(|error| error.in_layer(origin.clone()))?;
            }
        }
    }
    Ok(contents)
}

/// The variables that a placeholder can name.
struct Scope {
    contents: Vec<Arc<Content>>,
    /// There is one for each layer whose turn has come. Only a `.env` file with placeholders has anything in it.
    lines: Vec<Lines>,
    ignores_empty: bool,
}

impl Scope {
    /// Looks in the layers from the last to the first, and then in the process.
    fn variable(&self, name: &str) -> Result<Option<OsString>, Error> {
        let is_set = |value: &OsString| !(self.ignores_empty && value.is_empty());
        for (layer, content) in self.contents.iter().enumerate().rev() {
            let plain = content.environment.get(OsStr::new(name));
            let found = match self.lines.get(layer) {
                _ if content.assignments.is_empty() => plain.cloned(),
                Some(lines) => {
                    lines.get(name).cloned().transpose()?.map(|text| text.as_str().into())
                }
                // A later file has not been filled in yet, so only its values without placeholders count.
                None => plain.filter(|value| !has_placeholder(&value.to_string_lossy())).cloned(),
            };
            if found.as_ref().is_some_and(is_set) {
                return Ok(found);
            }
        }
        Ok(std::env::var_os(name).filter(is_set))
    }

    fn expand_lines(
        &mut self,
        layer: usize,
        content: &mut Content,
        mut left: usize,
    ) -> Result<(), Error> {
        for assignment in &content.assignments {
            let value = assignment.expand(left, |name| self.variable(name));
            let in_file = |error: Error| {
                content.filled.last().into_iter().cloned().fold(error, Error::in_layer)
            };
            self.lines[layer]
                .insert(assignment.name.clone(), charge(value, &mut left).map_err(in_file)?);
        }
        for variable in content.variables_mut().filter(|variable| variable.kind != Kind::Secret) {
            if let Origin::Dotenv { name, .. } = &variable.origin {
                variable.set(self.lines[layer][name.as_str()].clone());
            }
        }
        for sublayer in content.sublayers.iter_mut().filter(|_| self.ignores_empty) {
            if let Sublayer::Variables(variables) = sublayer {
                variables.retain(|variable| {
                    variable.kind == Kind::Secret || variable.value.as_str() != Some("")
                });
            }
        }
        Ok(())
    }

    /// Each use of a text counts against the limit, since a type gets a copy for each.
    fn expand_value(
        &self,
        value: &Value,
        origin: &Origin,
        document: &mut Document,
        left: &mut usize,
    ) -> Result<(), Error> {
        match value {
            Value::List(items) => items.iter().enumerate().try_for_each(|(at, item)| {
                self.expand_value(item, origin, document, left)
                    .map_err(|error| error.under_position(at))
            }),
            Value::Dict(dict) => dict.iter().try_for_each(|(key, value)| {
                self.expand_value(value, origin, document, left)
                    .map_err(|error| error.under_key(key))
            }),
            Value::Text(text) if has_placeholder(text) => {
                if let Some(known) = document.expansions.get(text) {
                    *left = left
                        .checked_sub(known.value.as_str().map_or(0, str::len))
                        .ok_or_else(too_long)?;
                    return Ok(());
                }
                let kind = if is_placeholder(text) { Kind::Placeholder } else { Kind::Template };
                let mut variable =
                    Variable::of_parts(origin.clone(), Parts::new(), text.clone().into(), kind);
                variable.set(charge(expand(text, *left, |name| self.variable(name)), left)?);
                document.expansions.insert(text.clone(), variable);
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

/// Counts expanded text against the bytes that are `left`. The outer error is for passing the limit.
fn charge(expanded: Result<String, Error>, left: &mut usize) -> Result<Result<Text, Error>, Error> {
    match expanded {
        Err(error) if error.kind() == ErrorKind::Limit => Err(error),
        Err(error) => Ok(Err(error)),
        Ok(text) => {
            *left = left.checked_sub(text.len()).ok_or_else(too_long)?;
            Ok(Ok(text.into()))
        }
    }
}
