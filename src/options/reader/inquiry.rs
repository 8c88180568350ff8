//! `Inquiry`: the further passes that a request needs when its first one does not settle it.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use foldhash::fast::RandomState;

use super::enforce::refuse_forbidden;
use super::form::Form;
use super::likeness::classes;
use super::objection::{Cause, Culprit, Names, Objection};
use super::readings::Readings;
use super::suggest;
use super::tree::{Given, Id, ROOT, Tree, below};
use crate::options::error::OptionsError;
use crate::options::permissions::Permissions;
use crate::value::Value;

/// What came of one trial pass, and the causes that it found.
type Trial = (Result<bool, Objection>, Vec<Rc<Cause>>);

/// The passes that one request may take. A large one gets fewer, so that all of them read a bounded number of nodes.
const MOST_PASSES: usize = 200;
const FEWEST_PASSES: usize = 24;
const MOST_NODES_READ: usize = 2_000_000;

/// Runs a pass, and says whether its result equals the one that is in question.
pub(super) type Pass<'p> = &'p dyn Fn(&mut Tree<'_>) -> Result<bool, Objection>;

type Result<T, E = OptionsError> = std::result::Result<T, E>;

/// What an inquiry has come to, if that is no error.
#[derive(PartialEq)]
pub(super) enum Verdict {
    Settled,
    /// The tree has changed, so it must be read again.
    Retry,
}

pub(super) struct Inquiry<'p> {
    permissions: &'p Permissions,
    pub(super) readings: Readings,
    passes: usize,
    /// The last node whose text the type refused with a message of its own, and the first such message.
    own_message: Option<(Id, Rc<Cause>)>,
}

impl<'p> Inquiry<'p> {
    #[inline]
    pub(super) fn new(permissions: &'p Permissions) -> Self {
        Self { permissions, readings: Readings::default(), passes: 0, own_message: None }
    }

    /// Counts a further pass, and forgets the last one's forms.
    #[cold]
    pub(super) fn begin_pass(&mut self, tree: &mut Tree<'_>) -> Result<()> {
        self.count_pass(tree)?;
        tree.nodes.iter_mut().for_each(|node| node.form = Form::Unread);
        tree.is_outdated = false;
        Ok(())
    }

    fn count_pass(&mut self, tree: &Tree<'_>) -> Result<()> {
        self.passes += 1;
        if self.passes > (MOST_NODES_READ / tree.nodes.len()).clamp(FEWEST_PASSES, MOST_PASSES) {
            return Err(OptionsError::too_large(
                "there are too many names that may be unknown, or whose type is unclear",
            ));
        }
        Ok(())
    }

    /// Runs a pass with a flag set on some nodes, and leaves the tree as it was. It gives the pass's result and causes.
    fn experiment(
        &mut self,
        tree: &mut Tree<'_>,
        (probes, dropped): (&[Id], &[Id]),
        pass: Pass<'_>,
    ) -> Result<Trial> {
        self.count_pass(tree)?;
        let (nodes, causes) = (tree.nodes.clone(), std::mem::take(&mut tree.causes));
        let flags = (tree.has_unknown, tree.is_outdated);
        probes.iter().for_each(|&id| tree[id].is_probe = true);
        dropped.iter().for_each(|&id| tree[id].is_dropped = true);
        let result = pass(tree);
        (tree.nodes, (tree.has_unknown, tree.is_outdated)) = (nodes, flags);
        Ok((result, std::mem::replace(&mut tree.causes, causes)))
    }

    /// The first of the `suspects` without which, and those after it, the type does not object for this cause.
    fn bisect(
        &mut self,
        tree: &mut Tree<'_>,
        suspects: &[Id],
        cause: &Cause,
        pass: Pass<'_>,
    ) -> Result<Option<Id>> {
        let (mut innocent, mut guilty) = (0, suspects.len() + 1);
        // Keeping `guilty - 1` of them is enough for the objection, and keeping `innocent - 1` is not.
        while innocent + 1 < guilty {
            let middle = (innocent + guilty) / 2;
            let (_, causes) = self.experiment(tree, (&[], &suspects[middle - 1..]), pass)?;
            *(if causes.iter().any(|other| **other == *cause) {
                &mut guilty
            } else {
                &mut innocent
            }) = middle;
        }
        Ok(guilty.checked_sub(2).map(|at| suspects[at]))
    }

    /// Changes the tree so that the next pass may succeed, or gives the request's error.
    #[cold]
    pub(super) fn recover(
        &mut self,
        tree: &mut Tree<'_>,
        objection: Objection,
        pass: Pass<'_>,
    ) -> Result<()> {
        let (top, cause) = (objection.0.node.unwrap_or(ROOT), &*objection.0.cause);
        let mut suspects = tree.descendants(top);
        suspects.retain(|&id| tree[id].is_buffered);
        suspects.extend((top != ROOT).then_some(top));
        match *cause {
            Cause::Unknown(ref key, fields) => return self.unknown_field(tree, top, key, fields),
            Cause::Duplicate(field) if self.rename_alias(tree, top, field, pass)? => return Ok(()),
            Cause::Missing(field) => {
                let keys = objection.0.below.iter().rev().map(|key| key.as_str());
                let path = tree.path(top);
                let name = path
                    .iter()
                    .map(|key| key.as_str())
                    .chain(keys)
                    .chain([field])
                    .collect::<Vec<_>>()
                    .join(".");
                return Err(OptionsError::missing(&name));
            }
            _ => {}
        }
        // An untagged enum makes an error of its own after those of its variants.
        let mut culprit = None;
        for earlier in tree.causes.clone().iter().rev().take(if cause.culprit().is_some() {
            1
        } else {
            MOST_PASSES
        }) {
            let Some(found) = self.readings.culprit(tree, &suspects, earlier) else { continue };
            if self.readings.correct(tree, found, earlier) {
                return Ok(());
            }
            culprit = culprit.or(cause.culprit().map(|_| found.0));
        }
        refuse_faults(tree)?;
        suspects.retain(|&id| !tree[id].is_branch());
        if culprit.is_none() && suspects != [top] {
            culprit = self.bisect(tree, &suspects, cause, pass).ok().flatten();
        }
        let id = culprit.unwrap_or(top);
        // Names below an option that has no parts are unknown, and not a wrong value of it.
        let is_below_scalar = matches!(cause, Cause::Value(Culprit::Table, _))
            && matches!(tree[id].given, Given::Names);
        if is_below_scalar && id != ROOT {
            return self.refuse_unknown(tree, &Vec::from_iter(tree.children(id)), &[]);
        }
        // A type's own message does not say what it wanted. If no other reading helps, that message is the error.
        if cause.culprit().is_none()
            && matches!(tree[id].form, Form::Text(_))
            && self.readings.correct(tree, (id, true), cause)
        {
            self.own_message = self
                .own_message
                .take()
                .filter(|&(node, _)| node == id)
                .or(Some((id, Rc::clone(&objection.0.cause))));
            return Ok(());
        }
        let cause = self
            .own_message
            .as_ref()
            .filter(|&&(node, _)| node == id)
            .map_or(cause, |(_, first)| first);
        let lineage = tree.lineage(id);
        refuse_forbidden(tree, self.permissions, |other| lineage.contains(&other))?;
        Err(OptionsError::invalid(tree.name(id), cause))
    }

    /// Deals with a key at or below `top` that the type has refused.
    fn unknown_field(
        &mut self,
        tree: &mut Tree<'_>,
        top: Id,
        key: &str,
        fields: Names,
    ) -> Result<()> {
        let nodes =
            if tree[top].key == key && top != ROOT { vec![top] } else { tree.descendants(top) };
        let is_new = |&id: &Id| tree.find_in(&tree.defaults.value, id).is_none();
        let named = nodes.iter().copied().filter(|&id| tree[id].key == key);
        let Some(id) = named.clone().find(is_new).or(named.clone().next()) else {
            return Err(OptionsError::invalid(
                tree.name(top),
                "it does not fit the other options of its group",
            ));
        };
        let is_unlisted = |&other: &Id| {
            !fields.is_empty() && !fields.contains(&tree[other].key) && tree[other].is_buffered
        };
        let unknown = Vec::from_iter(
            [id].into_iter().chain(tree.children(tree[id].parent).filter(is_unlisted)),
        );
        self.refuse_unknown(tree, &unknown, fields)
    }

    /// Fails for the first of these nodes, unless it may be a field's own name or the endpoint ignores unknown ones.
    fn refuse_unknown(&mut self, tree: &mut Tree<'_>, unknown: &[Id], fields: Names) -> Result<()> {
        for &id in unknown {
            if tree[id].is_buffered
                && matches!(tree[id].given, Given::Names | Given::List)
                && matches!(tree[ROOT].given, Given::Names)
            {
                let key = tree[id].key.into();
                tree.must_rebuild |= tree.own_names.starts.get_or_insert_default().insert(key);
            }
        }
        match unknown.first() {
            _ if tree.must_rebuild => {}
            Some(&id) if !tree.dialect.ignores_unknown => {
                return Err(suggest::unknown(tree, id, fields, self.permissions));
            }
            _ => unknown.iter().for_each(|&id| tree.drop_unknown(id)),
        }
        Ok(())
    }

    /// Finds the key below `top` that is an alias of `field`, and gives it that name. It says whether there was one.
    fn rename_alias(
        &mut self,
        tree: &mut Tree<'_>,
        top: Id,
        field: &'static str,
        pass: Pass<'_>,
    ) -> Result<bool> {
        let mut suspects = Vec::new();
        new_keys(tree, top, tree.find_in(&tree.defaults.value, top), &mut suspects);
        suspects.retain(|&id| tree[id].key != field);
        let Some(alias) = self.bisect(tree, &suspects, &Cause::Duplicate(field), pass)? else {
            return Ok(false);
        };
        if tree
            .children(tree[alias].parent)
            .any(|other| tree[other].key == field && !tree[other].is_probe)
        {
            return Err(OptionsError::invalid(tree.name(alias), Cause::Duplicate(field)));
        }
        tree[alias].key = field;
        Ok(true)
    }

    /// Looks into a pass that has succeeded, although its result, `serialised`, does not show the `unkept` nodes as they
    /// were given. The type may have normalised them, left them out of its serialised form, or not read them at all.
    #[cold]
    pub(super) fn examine(
        &mut self,
        tree: &mut Tree<'_>,
        unkept: &[Id],
        serialised: &Value,
        pass: Pass<'_>,
    ) -> Result<Verdict> {
        let (mut doubtful, mut by_id) = (Vec::new(), vec![false; tree.nodes.len()]);
        unkept.iter().for_each(|&id| by_id[id as usize] = true);
        find_doubtful(tree, ROOT, (Some(&tree.defaults.value), serialised), &by_id, &mut doubtful)?;

        // 1. A flattened `Option` swallows an objection, and a struct may know a key by another name.
        let mut suspects = doubtful.clone();
        suspects.extend(doubtful.iter().flat_map(|&id| tree.descendants(id)));
        let mut swallowed = None;
        for cause in tree.causes.clone().iter().rev().take(MOST_PASSES) {
            if let Cause::Duplicate(field) = **cause {
                if self.rename_alias(tree, ROOT, field, pass)? {
                    return Ok(Verdict::Retry);
                }
            }
            let Some(found) = self.readings.culprit(tree, &suspects, cause) else { continue };
            if self.readings.correct(tree, found, cause) {
                return Ok(Verdict::Retry);
            }
            swallowed = swallowed.or(Some((found.0, Rc::clone(cause))));
        }
        if let Some((id, cause)) = swallowed {
            refuse_faults(tree)?;
            return Err(OptionsError::invalid(tree.name(id), cause));
        }
        if self.rename_aliases_of_rules(tree, pass)? {
            return Ok(Verdict::Retry);
        }

        // 2. A name is unknown if the type takes no notice of a probe in its place. One stands for all that are like it.
        let (classes, mut unknown) = (classes(tree), Vec::new());
        let mut samples = HashMap::<_, _, RandomState>::default();
        let sampled = Vec::from_iter(
            doubtful
                .iter()
                .copied()
                .filter(|&id| *samples.entry(classes[id as usize]).or_insert(id) == id),
        );
        self.find_unknown(tree, &sampled, pass, &mut unknown)?;
        if unknown.is_empty() {
            return Ok(Verdict::Settled);
        }
        let unknown = HashSet::<_, RandomState>::from_iter(
            unknown.into_iter().map(|id| classes[id as usize]),
        );
        doubtful.retain(|&id| unknown.contains(&classes[id as usize]));
        self.refuse_unknown(tree, &doubtful, &[]).map(|()| Verdict::Retry)
    }

    fn find_unknown(
        &mut self,
        tree: &mut Tree<'_>,
        nodes: &[Id],
        pass: Pass<'_>,
        unknown: &mut Vec<Id>,
    ) -> Result<()> {
        if nodes.is_empty() {
            return Ok(());
        }
        let (result, causes) = self.experiment(tree, (nodes, &[]), pass)?;
        let is_unchanged = matches!(result, Ok(true));
        match nodes {
            _ if is_unchanged && !causes.iter().any(|cause| cause.is_about_probe()) => {
                unknown.extend(nodes)
            }
            // The type looks at it, but its value makes no difference. So it is in a flattened `Option` that is incomplete.
            &[id] if is_unchanged => {
                let is_gone = |cause: &&Rc<Cause>| {
                    matches!(***cause, Cause::Missing(_)) && !causes.contains(cause)
                };
                if let Some(&Cause::Missing(field)) =
                    tree.causes.iter().find(is_gone).map(|cause| &**cause)
                {
                    return Err(OptionsError::missing(
                        &[&tree.path(tree[id].parent)[..], &[field.into()]].concat().join("."),
                    ));
                }
            }
            [_] => {}
            _ => {
                let (first, second) = nodes.split_at(nodes.len() / 2);
                self.find_unknown(tree, first, pass, unknown)?;
                self.find_unknown(tree, second, pass, unknown)?;
            }
        }
        Ok(())
    }

    /// An alias shows by clashing with its field's default. For a field that a rule names and that the defaults lack,
    /// a stand-in is added to clash with. It says whether it renamed a key.
    fn rename_aliases_of_rules(&mut self, tree: &mut Tree<'_>, pass: Pass<'_>) -> Result<bool> {
        for path in self.permissions.paths() {
            let (mut table, mut default) = (ROOT, Some(&tree.defaults.value));
            for key in path {
                let has_new_keys =
                    tree.children(table).any(|child| tree.step(default, child).is_none());
                default = default.and_then(|default| below(default, key));
                if let Some(child) = tree.child(table, key) {
                    table = child;
                    continue;
                }
                if default.is_none()
                    && has_new_keys
                    && self.rename_alias_of_absent(tree, table, key.clone().into(), pass)?
                {
                    return Ok(true);
                }
                break;
            }
        }
        Ok(false)
    }

    fn rename_alias_of_absent(
        &mut self,
        tree: &mut Tree<'_>,
        table: Id,
        key: Value,
        pass: Pass<'_>,
    ) -> Result<bool> {
        let key = tree.keep(key).as_str().unwrap_or_default();
        let stand_in = tree.add(table, key, Given::Text(""));
        tree[stand_in].is_probe = true;
        let (_, causes) = self.experiment(tree, (&[], &[]), pass)?;
        let clash = causes.iter().find_map(|cause| match **cause {
            Cause::Duplicate(field) if field == key => Some(field),
            _ => None,
        });
        let is_renamed =
            clash.map_or(Ok(false), |field| self.rename_alias(tree, table, field, pass));
        tree.drop_node(stand_in);
        is_renamed
    }
}

/// Lists the keys below `table` that the defaults lack.
fn new_keys(tree: &Tree<'_>, table: Id, default: Option<&Value>, found: &mut Vec<Id>) {
    for child in tree.children(table) {
        let default = tree.step(default, child);
        if default.is_none() && !tree.is_in_list(child) {
            found.push(child);
        }
        if default.is_some() || tree[child].is_buffered {
            new_keys(tree, child, default, found);
        }
    }
}

/// Lists the buffered keys below `id` that have left no trace in the result.
fn find_doubtful(
    tree: &Tree<'_>,
    id: Id,
    (default, result): (Option<&Value>, &Value),
    is_unkept: &[bool],
    doubtful: &mut Vec<Id>,
) -> Result<()> {
    for (at, child) in tree.children(id).enumerate() {
        let (node, default) = (&tree[child], tree.step(default, child));
        let outcome = if tree.is_in_list(child) {
            result.as_list().and_then(|items| items.get(at))
        } else {
            below(result, node.key)
        };
        match outcome {
            Some(outcome @ (Value::Dict(_) | Value::List(_))) if node.is_branch() => {
                find_doubtful(tree, child, (default, outcome), is_unkept, doubtful)?;
            }
            _ if !node.is_buffered || tree.is_in_list(child) => {}
            Some(Value::Float(float))
                if float.is_infinite() && node.form.as_float().is_some_and(f64::is_finite) =>
            {
                return Err(OptionsError::invalid(tree.name(child), "expected a smaller number"));
            }
            Some(outcome) if Some(outcome) != default || !is_unkept[child as usize] => {}
            _ => doubtful.push(child),
        }
    }
    Ok(())
}

/// Fails if a name or a text that is not ignored could not be read.
#[cold]
pub(super) fn refuse_faults(tree: &Tree<'_>) -> Result<()> {
    let fault =
        |id: Id| if let Given::Fault(reason) = tree[id].given { Some((id, reason)) } else { None };
    let Some((id, reason)) = tree.descendants(ROOT).into_iter().find_map(fault) else {
        return Ok(());
    };
    Err(suggest::fault(&tree.name(id), reason))
}
