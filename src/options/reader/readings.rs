//! Finding the node that a type has objected to, and another reading of its text.
//!
//! An `Option` cannot be asked what it holds, and a type that buffers its input does not say what it wants. So text is
//! first read like the default that it replaces. If the type objects, the request is read again in another way.

use super::form::Form;
use super::likeness::{Degree, classes};
use super::merge::checkbox;
use super::objection::{Cause, Culprit};
use super::tree::{Given, Id, Reading, Tree};

/// After so many corrections, one also applies to a node's neighbours, which may be the entries of a large map.
const FEW_CORRECTIONS: usize = 16;

#[derive(Clone, Copy, Default)]
struct Lesson {
    /// A bit for each `Reading` that the type is sure to have refused.
    refused: u8,
    /// How like this node the one was from which it has its reading.
    degree: Degree,
}

#[derive(Default)]
pub(super) struct Readings {
    lessons: Vec<Lesson>,
    /// The nodes that have been corrected, the latest last.
    corrected: Vec<Id>,
}

fn reading_of(form: Form<'_>) -> Reading {
    match form {
        Form::Unsigned(_) | Form::Negative(_) | Form::Float(_) => Reading::Number,
        Form::Bool(_) => Reading::Bool,
        Form::Null => Reading::Null,
        Form::List => Reading::List,
        _ => Reading::Text,
    }
}

fn can_be(tree: &Tree<'_>, id: Id, reading: Reading) -> bool {
    let node = &tree[id];
    match (node.given, reading) {
        (Given::Text(text), Reading::Number) => Form::number(text).is_some(),
        (Given::Text(text), Reading::Bool) => node.is_bare || Form::bool(text).is_some(),
        (Given::Text(text), Reading::Null) => text.is_empty(),
        (Given::Text(_), Reading::List) => !tree.is_in_list(id),
        (Given::Text(_), _) => true,
        (Given::List, Reading::Bool) => tree.dialect.is_html_form && checkbox(tree, id).is_some(),
        _ => false,
    }
}

impl Readings {
    /// The node among `suspects` that a cause is about, and whether that is certain.
    pub(super) fn culprit(
        &self,
        tree: &Tree<'_>,
        suspects: &[Id],
        cause: &Cause,
    ) -> Option<(Id, bool)> {
        let culprit = cause.culprit()?;
        let matches = |&id: &Id| {
            tree[id].form != Form::Unread && Culprit::of(tree[id].form.unexpected()) == culprit
        };
        let equal = Vec::from_iter(suspects.iter().copied().filter(matches));
        if let [only] = equal[..] {
            return Some((only, true));
        }
        // Equal numbers cannot be told apart. So each is offered as text in turn, which can.
        let is_untried =
            |&id: &Id| can_be(tree, id, Reading::Text) && !self.is_refused(id, Reading::Text);
        let latest =
            || self.corrected.iter().rev().copied().find(matches).or(equal.first().copied());
        equal
            .iter()
            .copied()
            .find(is_untried)
            .map(|id| (id, false))
            .or_else(|| Some((latest()?, true)))
    }

    fn is_refused(&self, id: Id, reading: Reading) -> bool {
        self.lessons.get(id as usize).is_some_and(|lesson| lesson.refused & 1 << reading as u8 != 0)
    }

    /// Gives a node another reading, if it has one left, and says whether it had.
    pub(super) fn correct(
        &mut self,
        tree: &mut Tree<'_>,
        (id, is_certain): (Id, bool),
        cause: &Cause,
    ) -> bool {
        self.lessons.resize(tree.nodes.len(), Lesson::default());
        if is_certain {
            self.lessons[id as usize].refused |= 1 << reading_of(tree[id].form) as u8;
        }
        let expected = if let Cause::Value(_, expected) = cause { expected.as_str() } else { "" };
        let candidates: &[Reading] = match expected {
            _ if !tree[id].is_buffered => &[Reading::Null],
            _ if !is_certain => &[Reading::Text],
            _ if ["sequence", "array", "tuple", "list"]
                .iter()
                .any(|word| expected.contains(word)) =>
            {
                &[Reading::List]
            }
            _ if expected.contains("bool") => &[Reading::Bool, Reading::Null],
            _ => &[Reading::Text, Reading::Number, Reading::Bool, Reading::Null],
        };
        let is_left = |&&reading: &&Reading| {
            can_be(tree, id, reading)
                && !self.is_refused(id, reading)
                && tree[id].reading != reading
        };
        let next = candidates.iter().find(is_left).copied();
        let is_blank_input = tree.dialect.is_html_form && tree[id].is_blank() && !tree[id].is_bare;
        if next.is_none() && !is_blank_input {
            return retry_without_json(tree, id);
        }
        self.corrected.push(id);
        let (classes, is_bare) = (classes(tree), tree[id].is_bare);
        let least = if self.corrected.len() > FEW_CORRECTIONS {
            Degree::Neighbours
        } else {
            Degree::SamePath
        };
        for other in 1..tree.nodes.len() as Id {
            let degree = if other == id {
                Degree::Same
            } else {
                classes[id as usize].likeness(classes[other as usize])
            };
            if degree < least.max(self.lessons[other as usize].degree)
                || tree[other].is_bare != is_bare
            {
                continue;
            }
            match next {
                _ if is_blank_input && tree[other].is_blank() => tree.drop_node(other),
                Some(next) if !is_blank_input && can_be(tree, other, next) => {
                    tree[other].reading = next;
                    self.lessons[other as usize].degree = degree;
                }
                _ => {}
            }
        }
        true
    }
}

/// Text such as `[true]` may be a label, and not the JSON array that it was taken for. It says whether there was one.
fn retry_without_json(tree: &mut Tree<'_>, id: Id) -> bool {
    let list = tree[id].parent;
    let is_json = matches!(
        (tree[list].given, tree[id].given),
        (Given::Text(_), Given::Scalar(_) | Given::List)
    );
    if is_json {
        tree.forget_items(list);
        tree[list].reading = Reading::PlainList;
    }
    is_json
}
