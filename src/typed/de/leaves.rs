//! The scalars under a path, among which is the one that a type refused.

use super::extraction::Extraction;
use crate::error::{Error, Origin};
use crate::typed::layers::{
    Entries, Items, LayerValue, LooseText, MergedLevel, Stack, TypeHint, to_value,
};
use crate::value::Value;
use crate::value::path::Step;

pub(in crate::typed) struct Leaf<'a> {
    pub(in crate::typed) path: Vec<Step<'a>>,
    /// The scalar as it is given to a type that copies its input.
    pub(in crate::typed) value: Value,
    pub(in crate::typed) origin: &'a Origin,
    /// The text that the value was read from, if that may have other readings.
    pub(in crate::typed) text: Option<LooseText<'a>>,
}

pub(in crate::typed) fn leaves<'a>(
    stack: &Stack<'a>,
    extraction: &Extraction<'a>,
) -> Vec<Leaf<'a>> {
    let mut leaves = Vec::new();
    collect(stack, extraction, &mut Vec::new(), &mut leaves);
    // A variable's own text must be hidden too, however it would be read.
    if let LayerValue::Untyped(text, variable) = stack.top() {
        let value = text.to_value();
        if !matches!(&leaves[..], [only] if only.path.is_empty() && only.value == value) {
            leaves.push(Leaf { path: Vec::new(), value, origin: &variable.origin, text: None });
        }
    }
    leaves
}

fn collect<'a>(
    stack: &Stack<'a>,
    extraction: &Extraction<'a>,
    path: &mut Vec<Step<'a>>,
    leaves: &mut Vec<Leaf<'a>>,
) {
    let value = match level(stack, extraction) {
        Ok(Level::Scalar(scalar)) => scalar,
        Ok(Level::Children(children)) => {
            for (step, child) in children {
                path.push(step);
                collect(&child, extraction, path, leaves);
                path.pop();
            }
            return;
        }
        Err(_) => to_value(stack, TypeHint::Verbatim).unwrap_or_default(),
    };
    leaves.push(Leaf {
        path: path.clone(),
        value,
        origin: stack.top().origin(),
        text: stack.text_without_model(),
    });
}

enum Level<'a> {
    Scalar(Value),
    Children(Vec<(Step<'a>, Stack<'a>)>),
}

fn level<'a>(stack: &Stack<'a>, extraction: &Extraction<'a>) -> Result<Level<'a>, Error> {
    Ok(match extraction.form(stack, TypeHint::Any)? {
        MergedLevel::Text(text) => Level::Scalar(text.into()),
        MergedLevel::Scalar(scalar) => Level::Scalar(scalar.into_owned()),
        MergedLevel::Bytes(bytes) => Level::Scalar(Value::bytes(bytes)),
        MergedLevel::List(start) => {
            Level::Children((0..).map(Step::Position).zip(Items::of(stack, start)?).collect())
        }
        MergedLevel::Map(start) => Level::Children(
            Entries::of(stack, start, extraction.naming(&[]))?
                .map(|(key, stack)| (Step::Key(key), stack))
                .collect(),
        ),
    })
}
