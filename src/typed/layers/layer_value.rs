//! `LayerValue`: what one layer says about one path.

use std::sync::Arc;

use smallvec::SmallVec;

use super::document::Document;
use super::variable::Variable;
use crate::error::{Error, ErrorKind, Origin};
use crate::value::{Dict, Value};

/// A borrowed value, which may also be a whole dict, a key or a part of a variable's text.
#[derive(Clone, Copy)]
pub(crate) enum Data<'a> {
    Text(&'a str),
    List(&'a Arc<[Value]>),
    Table(&'a Dict),
    /// Null, a bool, a number or bytes.
    Scalar(&'a Value),
}

impl<'a> Data<'a> {
    #[inline]
    pub(in crate::typed) fn of(value: &'a Value) -> Self {
        match value {
            Value::Text(text) => Self::Text(text),
            Value::List(items) => Self::List(items),
            Value::Dict(dict) => Self::Table(dict),
            scalar => Self::Scalar(scalar),
        }
    }

    pub(in crate::typed) fn to_value(self) -> Value {
        match self {
            Self::Text(text) => text.into(),
            Self::List(items) => Value::List(Arc::clone(items)),
            Self::Table(dict) => dict.into(),
            Self::Scalar(scalar) => scalar.clone(),
        }
    }
}

pub(in crate::typed) type Variables<'a> = SmallVec<[&'a Variable; 2]>;

#[derive(Clone)]
pub(crate) enum LayerValue<'a> {
    /// A value that has its type.
    Typed(Data<'a>, &'a Origin, Option<&'a Document>),
    /// A variable's value, or one of its comma-separated items.
    Untyped(Data<'a>, &'a Variable),
    /// Variables that lead further down, and how many parts of their names led here.
    Below(Variables<'a>, usize),
}

impl<'a> LayerValue<'a> {
    /// A value of a document. Text that had placeholders is read as a variable's is.
    #[inline]
    pub(super) fn of_value(
        value: &'a Value,
        origin: &'a Origin,
        document: Option<&'a Document>,
    ) -> Self {
        #[cold]
        fn expansion<'a>(document: &'a Document, value: &Value) -> Option<&'a Variable> {
            document.expansions.get(value.as_str()?)
        }
        let with_placeholders = document.filter(|document| !document.expansions.is_empty());
        match with_placeholders.and_then(|document| expansion(document, value)) {
            Some(variable) => Self::text_of(variable),
            None => Self::Typed(Data::of(value), origin, document),
        }
    }

    /// The whole of a layer of variables, of which there must be at least one.
    #[inline]
    pub(crate) fn of_layer(variables: impl IntoIterator<Item = &'a Variable>) -> Self {
        Self::Below(variables.into_iter().collect(), 0)
    }

    /// The variables that it is made of.
    pub(in crate::typed) fn variables(&self) -> &[&'a Variable] {
        match self {
            Self::Typed(..) => &[],
            Self::Untyped(_, variable) => std::slice::from_ref(variable),
            Self::Below(variables, _) => variables,
        }
    }

    /// Whether it is a blank, or may have any under it.
    pub(super) fn has_blanks(&self) -> bool {
        match self {
            Self::Typed(Data::Scalar(value), _, Some(document)) => document.blanks.contains(value),
            Self::Typed(Data::Table(_), _, Some(document)) => !document.blanks.is_empty(),
            _ => false,
        }
    }

    /// Whether there may be placeholders under it.
    pub(super) fn has_placeholders(&self) -> bool {
        matches!(self, Self::Typed(Data::List(_) | Data::Table(_), _, Some(document)) if !document.expansions.is_empty())
    }

    /// The layer value made of the variables of one layer whose first `depth` parts lead to one path.
    #[inline]
    pub(super) fn of_variables(variables: &[&'a Variable], depth: usize) -> Result<Self, Error> {
        let ends_here = |variable: &&Variable| variable.parts.len() == depth;
        let Some(ending) = variables.iter().position(ends_here) else {
            return Ok(Self::Below(variables.into(), depth));
        };
        match variables {
            [only] => Ok(Self::text_of(only)),
            _ => Err(conflict(variables[0], variables[ending.max(1)], depth)),
        }
    }

    #[inline]
    pub(super) fn text_of(variable: &'a Variable) -> Self {
        Self::Untyped(Data::of(&variable.value), variable)
    }

    /// The layer that it is from. Of several variables, this is the last one's.
    #[inline]
    pub(crate) fn origin(&self) -> &'a Origin {
        match self {
            Self::Typed(_, origin, _) => origin,
            Self::Untyped(_, variable) => &variable.origin,
            Self::Below(variables, _) => &variables[variables.len() - 1].origin,
        }
    }
}

/// The error for two variables of one layer, which have no order, where one would replace the other.
#[cold]
fn conflict(rival: &Variable, later: &Variable, depth: usize) -> Error {
    let message = match &rival.origin {
        Origin::Env(name) | Origin::Dotenv { name, .. } => {
            format!("{name} sets this too; unset one")
        }
        other => format!("{other} sets this too; unset one"),
    };
    let error = Error::new(ErrorKind::Ambiguous, message).in_layer(later.origin.clone());
    later.parts[depth..].iter().rfold(error, |error, part| error.under_key(part))
}
