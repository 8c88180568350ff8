//! `ReadContext`: what a type did with its input during one read.

use crate::error::Origin;
use crate::typed::layers::{Kind, LayerValue, Stack, Variable};
use crate::value::path::Step;

#[derive(Default)]
pub(crate) struct ReadContext<'a> {
    pub(crate) ignored: Vec<Ignored<'a>>,
    /// The variant that each enum got where the layers name several, which their merge does not show.
    pub(crate) variants: Vec<&'a str>,
    /// The type has copied some input, of which it may have ignored any part without saying so.
    pub(crate) is_buffered: bool,
    /// The table and the key that the watched variable sets.
    pub(crate) watched: Option<(Vec<Step<'a>>, &'a str)>,
    /// Each entry that the type may have copied, from the outermost.
    pub(in crate::typed) copies: Vec<Copied<'a>>,
    pub(in crate::typed) new_keys: Vec<NewKey<'a>>,
    /// A probe has come to its table.
    pub(in crate::typed) has_reached_table: bool,
    /// A probe has ended the read, since the type had taken its table.
    pub(in crate::typed) has_stopped: bool,
}

pub(in crate::typed) struct Copied<'a> {
    pub(in crate::typed) table: Vec<Step<'a>>,
    pub(in crate::typed) key: &'a str,
    pub(in crate::typed) stack: Stack<'a>,
}

/// A key that only variables have named, in a table whose type has not listed its fields.
pub(in crate::typed) struct NewKey<'a> {
    pub(in crate::typed) table: Vec<Step<'a>>,
    pub(in crate::typed) key: &'a str,
    pub(in crate::typed) stack: Stack<'a>,
    /// The table's own stack, and the first layer value that is a part of it.
    pub(in crate::typed) siblings: (std::rc::Rc<Stack<'a>>, usize),
}

/// A table, a value or a variable that the type passed over.
pub(crate) struct Ignored<'a> {
    pub(crate) path: Vec<Step<'a>>,
    pub(crate) origin: &'a Origin,
    /// The number of steps to the table whose key was passed over. The rest of the path is a variable's.
    pub(crate) depth: usize,
    /// The fields of that table, if its type has listed them.
    pub(crate) fields: &'static [&'static str],
    /// Whether it may be another program's, and so is never a mistake.
    pub(crate) is_foreign: bool,
}

impl<'a> Ignored<'a> {
    /// Gives one note for each table or value at `path`, and one for each variable under it.
    pub(in crate::typed) fn all(
        path: &[Step<'a>],
        stack: &Stack<'a>,
        fields: &'static [&'static str],
    ) -> Vec<Self> {
        let depth = path.len().saturating_sub(1);
        let whole = |origin, variable: Option<&Variable>| {
            let is_foreign = variable.is_some_and(|variable| {
                matches!(variable.kind, Kind::Injected | Kind::NestedSecret)
            });
            Self { path: path.to_vec(), origin, depth, fields, is_foreign }
        };
        let mut all = Vec::new();
        for layer_value in stack.live() {
            match layer_value {
                LayerValue::Below(variables, depth) => {
                    all.extend(variables.iter().map(|&variable| {
                        let mut ignored = whole(&variable.origin, Some(variable));
                        ignored
                            .path
                            .extend(variable.parts[*depth..].iter().map(|part| Step::Key(part)));
                        ignored
                    }))
                }
                other => all.push(whole(other.origin(), other.variables().first().copied())),
            }
        }
        all
    }

    /// A variable that the type never got.
    pub(crate) fn of_variable(variable: &'a Variable) -> Self {
        let path = variable.parts.iter().map(|part| Step::Key(part)).collect();
        Self { path, origin: &variable.origin, depth: 0, fields: &[], is_foreign: true }
    }
}
