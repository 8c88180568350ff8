//! `Options<T>` as an extractor of axum's, and `OptionsError` as a response.

use std::sync::Arc;

use axum_core::extract::FromRequestParts;
use axum_core::response::{IntoResponse, Response};
use http::StatusCode;
use http::request::Parts;

use super::error::{OptionsError, OptionsErrorKind};
use super::rules::RequestRules;
use super::shape::Fields;
use super::typed_options::Options;

/// A router's state that says how a handler's `Options<T>` is read from the query.
///
/// A router without state reads it with [`RequestRules::parse`], and no rules. Any other state must implement this, so a
/// handler cannot miss its rules by mistake. [The manual](crate::docs::options#take-options-in-an-axum-handler) has an example.
#[diagnostic::on_unimplemented(
    note = "write `impl frostmap::options::OptionsSource<{T}> for {Self} {{}}`, with `read_options` if there are rules or defaults"
)]
pub trait OptionsSource<T: Fields + PartialEq + Send + Sync> {
    /// Reads the `query` of a request. `parts` has its path, headers and extensions, which may choose a tenant's defaults.
    ///
    /// # Errors
    /// An error becomes the response, with the status of its kind.
    fn read_options(&self, query: &str, parts: &Parts) -> Result<Options<T>, OptionsError> {
        _ = parts;
        RequestRules::new().parse(query)
    }
}

impl<T: Fields + PartialEq + Send + Sync> OptionsSource<T> for () {}

impl<T: Fields + PartialEq + Send + Sync, S: OptionsSource<T>> OptionsSource<T> for Arc<S> {
    fn read_options(&self, query: &str, parts: &Parts) -> Result<Options<T>, OptionsError> {
        S::read_options(self, query, parts)
    }
}

impl<T: Fields + PartialEq + Send + Sync, S: OptionsSource<T> + Sync> FromRequestParts<S>
    for Options<T>
{
    type Rejection = OptionsError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, OptionsError> {
        state.read_options(parts.uri.query().unwrap_or_default(), parts)
    }
}

/// The message as plain text, with status 403 for `Denied`, 413 for `TooLarge`, 500 for `Setup` and otherwise 400.
impl IntoResponse for OptionsError {
    fn into_response(self) -> Response {
        let status = match self.kind() {
            OptionsErrorKind::Denied => StatusCode::FORBIDDEN,
            OptionsErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            OptionsErrorKind::Setup => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_REQUEST,
        };
        (status, format!("{self}\n")).into_response()
    }
}
