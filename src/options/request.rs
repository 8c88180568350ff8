//! `Request`: one call that overrides options, as the key under which its result is remembered.

use std::hash::{Hash, Hasher};

use super::order::is_same_order;
use super::size::dict_bytes;
use crate::memo::BorrowedKey;
use crate::strings::equal;
use crate::value::{Dict, Text};

#[derive(Clone, Copy)]
pub(super) enum Input<'r> {
    Query(&'r str),
    Dict(&'r Dict),
}

#[derive(Clone, Copy)]
pub(super) struct Request<'r> {
    /// The id of the value that is overridden.
    pub(super) base: u64,
    /// The id of the rules under which it is read, or 0 for none.
    pub(super) rules: u64,
    pub(super) input: Input<'r>,
}

impl Request<'_> {
    /// An estimate of the memory that its key holds.
    pub(super) fn bytes(self) -> usize {
        match self.input {
            Input::Query(query) => query.len(),
            Input::Dict(dict) => dict_bytes(dict, &Dict::EMPTY),
        }
    }
}

impl Hash for Request<'_> {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.base ^ self.rules.rotate_left(32));
        match self.input {
            Input::Query(query) => state.write(query.as_bytes()),
            Input::Dict(dict) => dict.hash(state),
        }
    }
}

#[derive(PartialEq, Eq)]
pub(super) struct RequestKey {
    base: u64,
    rules: u64,
    input: OwnedInput,
}

#[derive(PartialEq, Eq)]
enum OwnedInput {
    Query(Text),
    Dict(Dict),
}

impl RequestKey {
    /// Equal dicts are one key, so that a client cannot make many keys of one hash by reordering a body. But the order
    /// may show in the result, which therefore serves only requests that have the key's.
    #[inline(always)]
    pub(super) fn has_order_of(&self, request: Request<'_>) -> bool {
        match (request.input, &self.input) {
            (Input::Dict(theirs), OwnedInput::Dict(ours)) => is_same_order(ours, theirs),
            _ => true,
        }
    }
}

impl Hash for RequestKey {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let input = match &self.input {
            OwnedInput::Query(query) => Input::Query(query),
            OwnedInput::Dict(dict) => Input::Dict(dict),
        };
        Request { base: self.base, rules: self.rules, input }.hash(state);
    }
}

impl BorrowedKey<RequestKey> for Request<'_> {
    #[inline(always)]
    fn matches(&self, key: &RequestKey) -> bool {
        self.base == key.base
            && self.rules == key.rules
            && match (self.input, &key.input) {
                (Input::Query(ours), OwnedInput::Query(theirs)) => equal(ours, theirs.as_str()),
                (Input::Dict(ours), OwnedInput::Dict(theirs)) => ours == theirs,
                _ => false,
            }
    }

    #[inline]
    fn to_key(&self) -> RequestKey {
        let input = match self.input {
            Input::Query(query) => OwnedInput::Query(query.into()),
            Input::Dict(dict) => OwnedInput::Dict(dict.clone()),
        };
        RequestKey { base: self.base, rules: self.rules, input }
    }
}
