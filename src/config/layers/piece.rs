//! What one sheet says about one place in the settings.

use crate::config::parse::parse_json_value;
use crate::config::source::{Data, Variable};
use crate::config::{Error, ErrorKind, Origin};
use crate::value::Value;

#[derive(Clone)]
pub(super) enum Piece<'a> {
    /// A value that has its type. It has a sheet unless it came in a variable's JSON.
    Typed(Value, &'a Origin, Option<&'a Data>),
    /// A variable's text, or an item of it.
    Untyped(Value, &'a Origin),
    /// Variables that lead further down, and how many parts of their names led here.
    Below(Vec<&'a Variable>, usize),
}

impl<'a> Piece<'a> {
    /// For the variables of one sheet that lead to one place.
    pub(super) fn of_variables(variables: Vec<&'a Variable>, depth: usize) -> Result<Self, Error> {
        let Some(ending) = variables.iter().position(|variable| variable.parts.len() == depth)
        else {
            return Ok(Self::Below(variables, depth));
        };
        if variables.len() == 1 {
            return Ok(Self::Untyped(variables[0].value.clone(), &variables[0].origin));
        }
        let (rival, later) = (variables[0], variables[ending.max(1)]);
        let rival = match &rival.origin {
            Origin::Env(name) | Origin::Dotenv { name, .. } => name.clone(),
            other => other.to_string(),
        };
        let error =
            Error::new(ErrorKind::Ambiguous, format_args!("{rival} sets this too; unset one"));
        Err(later.parts[depth..]
            .iter()
            .rfold(error, |error, part| error.under_key(part))
            .in_layer(later.origin.clone()))
    }

    /// Of several variables, the last.
    pub(super) fn origin(&self) -> &'a Origin {
        match self {
            Self::Typed(_, origin, _) | Self::Untyped(_, origin) => origin,
            Self::Below(variables, _) => &variables[variables.len() - 1].origin,
        }
    }

    /// Its own items, if it is a list or can be read as one.
    pub(super) fn items(&self) -> Result<Vec<Self>, Error> {
        let typed = |list: &Value, origin, sheet| {
            Vec::from_iter(
                list.as_list()
                    .unwrap_or_default()
                    .iter()
                    .map(|item| Self::Typed(item.clone(), origin, sheet)),
            )
        };
        let (text, origin) = match self {
            Self::Typed(list, origin, sheet) => return Ok(typed(list, *origin, *sheet)),
            Self::Untyped(value, origin) => (value.as_str().unwrap_or_default().trim(), *origin),
            Self::Below(..) => return Ok(Vec::new()),
        };
        // An address such as `[::1]:80` starts as JSON does, but does not end so.
        let is_address = text.contains("]:") && !text.ends_with(']') && !text.contains('"');
        if text.starts_with('[') && !is_address {
            let hint =
                "a list is a JSON array, or items with commas between them and no brackets around";
            let list = parse_json_value(text)
                .map_err(|error| error.without_position().adding(hint).in_layer(origin.clone()))?;
            return Ok(typed(&list, origin, None));
        }
        Ok(text
            .split(',')
            .filter(|_| !text.is_empty())
            .map(|item| Self::Untyped(item.trim().into(), origin))
            .collect())
    }
}

/// The position in a list that a part of a name gives.
pub(super) fn position(part: &str) -> Option<usize> {
    part.bytes().all(|byte| byte.is_ascii_digit()).then(|| part.parse().unwrap_or(usize::MAX))
}
