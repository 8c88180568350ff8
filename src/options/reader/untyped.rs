//! Reading a request for `Options<Dict>`, where the value that a text replaces decides what it means.

use super::form::Form;
use super::merge::{self, Slot, Want, refuse_unknown};
use super::objection::{Cause, Culprit, Objection};
use super::tree::{Given, Id, ROOT, Tree};
use crate::value::{Dict, Value};

/// The counterpart of `de::pass`.
pub(super) fn pass(tree: &mut Tree<'_>) -> Result<Dict, Objection> {
    let default = Some(&tree.defaults.value);
    settle(tree, ROOT, default, false)?;
    Ok(merge::to_value(tree, Slot { default, node: Some(ROOT) })
        .as_dict()
        .cloned()
        .unwrap_or_default())
}

/// Gives a node and those below it their forms. Where a table `is_open`, a query may add keys to it.
fn settle<'a>(
    tree: &mut Tree<'a>,
    id: Id,
    default: Option<&'a Value>,
    is_open: bool,
) -> Result<(), Objection> {
    let refuse = |culprit, expected: &str| {
        Err(Objection::new(Cause::Value(culprit, expected.into())).within(Some(id), ""))
    };
    let (form, is_query) = (
        merge::form(tree, id, default, Want::Any),
        !matches!(tree[id].given, Given::Scalar(_) | Given::Table),
    );
    let is_repeated = tree.children(id).all(|item| matches!(tree[item].given, Given::Text(_)))
        && tree[id].live_children > 0;
    tree[id].is_buffered = false;
    match (form, default) {
        (Form::Text(_), Some(Value::Bool(_))) if is_query => refuse(Culprit::Other, "a boolean"),
        (Form::Text(_), Some(Value::Integer(_) | Value::Float(_))) if is_query => {
            refuse(Culprit::Other, "a number")
        }
        (Form::Text(_), Some(Value::Dict(_))) if is_query => refuse(Culprit::Other, "a map"),
        (Form::List, Some(other))
            if is_repeated && !matches!(other, Value::List(_) | Value::Null) =>
        {
            refuse(Culprit::List, "text")
        }
        (Form::List, _) => {
            let first = default.and_then(Value::as_list).and_then(<[Value]>::first);
            for Slot { default, node } in merge::items(tree, id, default)? {
                let Some(item) = node else { continue };
                // A new item may have the keys of the first one, and any if there is none.
                let model = first.filter(|_| matches!(tree[item].given, Given::Names));
                settle(tree, item, default.or(model), first.is_none())?;
            }
            Ok(())
        }
        (Form::Table, _) => {
            let is_open = is_open || !is_query && !tree.dialect.ignores_unknown;
            for child in Vec::from_iter(tree.children(id)) {
                let (node, default) = (&tree[child], tree.step(default, child));
                let is_blank_input = tree.dialect.is_html_form && node.is_blank() && !node.is_bare;
                match default {
                    None if !is_open => refuse_unknown(tree, child, &[])?,
                    Some(default) if is_blank_input && default.as_str().is_none() => {
                        tree.drop_node(child)
                    }
                    _ => settle(tree, child, default, is_open)?,
                }
            }
            Ok(())
        }
        _ => Ok(()),
    }
}
