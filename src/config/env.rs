//! Environment variables as a layer: which key each one reaches, and with what type.

use std::collections::BTreeMap;
use std::ffi::OsString;

use super::error::too_deep;
use super::{Error, ErrorKind, Origin, Traced};
use crate::nesting::MAX_DEPTH;
use crate::value::extract::{parse_number, text_as_bool};
use crate::value::{Dict, Text, Value};

#[derive(Clone)]
pub(super) struct Env {
    pub(super) prefix: String,
    /// `None` stands for the process's own.
    pub(super) variables: Option<Vec<(OsString, OsString)>>,
}

impl Env {
    /// Adds each variable as a layer of its own, so that an origin can name it.
    pub(super) fn apply(&self, settings: &mut Traced) -> Result<(), Error> {
        let prefix = format!("{}_", self.prefix.trim_end_matches('_'));
        if prefix == "_" {
            return Err(Error::new(
                ErrorKind::Invalid,
                "the prefix for environment variables is empty",
            ));
        }
        let variables = self.variables.clone().unwrap_or_else(|| std::env::vars_os().collect());
        let ours: BTreeMap<OsString, OsString> = variables
            .into_iter()
            .filter(|(name, _)| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
            .collect();

        let below = settings.dict().clone();
        let mut claims = Claims::default();
        for (name, text) in &ours {
            let origin = Origin::Env(name.to_string_lossy().into_owned());
            let mut layer = || {
                let (Some(name), Some(text)) = (name.to_str(), text.to_str()) else {
                    return Err(Error::new(ErrorKind::Encoding, "its name or value is not UTF-8"));
                };
                let (keys, replaced) = locate(&below, &name[prefix.len()..])?;
                claims.claim(&keys, name).map_err(|error| under(&keys, error))?;
                Ok(nest(&keys, convert(text, replaced).map_err(|error| under(&keys, error))?))
            };
            let layer = layer().map_err(|error| error.in_layer(origin.clone()))?;
            settings.push(origin, layer);
        }
        Ok(())
    }
}

/// The keys that a variable's name leads to, and the value that is there.
fn locate<'d>(root: &'d Dict, name: &str) -> Result<(Vec<Text>, Option<&'d Value>), Error> {
    let mut keys = Vec::new();
    let (mut within, mut found) = (Some(root), None::<&Value>);
    // `APP__POOL` is as common as `APP_POOL`.
    for part in name.strip_prefix('_').unwrap_or(name).split("__") {
        if part.is_empty() {
            return Err(Error::new(
                ErrorKind::Syntax,
                "its name has an empty part; `__` goes between two keys",
            ));
        }
        if keys.len() == MAX_DEPTH {
            return Err(too_deep());
        }
        if let Some(Value::List(_)) = found {
            let message = "a variable cannot reach inside a list; set the whole list in a file";
            return Err(under(&keys, Error::new(ErrorKind::Invalid, message)));
        }
        let part = part.to_lowercase();
        let entry = within.map(|dict| matching_entry(dict, &part)).transpose();
        let entry = entry.map_err(|error| under(&keys, error))?.flatten();
        keys.push(entry.map_or_else(|| part.into(), |(key, _)| key.clone()));
        found = entry.map(|(_, value)| value);
        within = found.and_then(Value::as_dict);
    }
    Ok((keys, found))
}

/// Prefers keys with the same words, and then takes keys with the same letters.
fn matching_entry<'d>(dict: &'d Dict, part: &str) -> Result<Option<(&'d Text, &'d Value)>, Error> {
    for spelling in [words, letters] {
        let wanted = spelling(part);
        let mut candidates = dict.iter().filter(|(key, _)| spelling(key) == wanted);
        match (candidates.next(), candidates.next()) {
            (Some((one, _)), Some((other, _))) => {
                let message =
                    format!("it could mean `{one}` or `{other}`; rename one of those keys");
                return Err(Error::new(ErrorKind::Ambiguous, message));
            }
            (Some(only), None) => return Ok(Some(only)),
            (None, _) => {}
        }
    }
    Ok(None)
}

/// `maxSize` and `max-size` as `max_size`.
fn words(key: &str) -> String {
    let mut words = String::new();
    let mut in_word = false;
    for c in key.chars() {
        if c.is_uppercase() && in_word {
            words.push('_');
        }
        in_word = c.is_lowercase() || c.is_numeric();
        words.extend(if c.is_alphanumeric() { c } else { '_' }.to_lowercase());
    }
    words
}

fn letters(key: &str) -> String {
    words(key).replace('_', "")
}

fn convert(text: &str, replaced: Option<&Value>) -> Result<Value, Error> {
    let (value, wanted) = match replaced {
        Some(Value::Bool(_)) => (text_as_bool(text).map(Value::Bool), "true, false, 1 or 0"),
        Some(Value::Integer(_)) => (parse_number(text).ok(), "a number from i64::MIN to u64::MAX"),
        Some(Value::Float(_)) => {
            let exact = |number: Value| number.as_f64().map_or(number, Value::Float);
            (parse_number(text).ok().map(exact), "a number")
        }
        _ => return Ok(text.into()),
    };
    let replaced = replaced.map_or("", Value::kind);
    value.ok_or_else(|| {
        Error::new(
            ErrorKind::Invalid,
            format_args!("it replaces {replaced}, so it must be {wanted}"),
        )
    })
}

fn nest(keys: &[Text], value: Value) -> Dict {
    let (first, rest) = keys.split_first().expect("`split` yields at least one part");
    crate::dict! { first => rest.iter().rfold(value, |inner, key| crate::dict! { key => inner }.into()) }
}

fn under(keys: &[Text], error: Error) -> Error {
    keys.iter().rfold(error, |error, key| error.under_key(key))
}

/// The paths set so far. The environment has no order, so none may replace another.
#[derive(Default)]
struct Claims(Vec<(Vec<Text>, String)>);

impl Claims {
    fn claim(&mut self, keys: &[Text], name: &str) -> Result<(), Error> {
        if let Some((_, rival)) =
            self.0.iter().find(|(taken, _)| taken.starts_with(keys) || keys.starts_with(taken))
        {
            return Err(Error::new(
                ErrorKind::Ambiguous,
                format_args!("{rival} sets this too; unset one"),
            ));
        }
        self.0.push((keys.to_vec(), name.to_owned()));
        Ok(())
    }
}
