//! `Options<T>` as an argument of an axum handler.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::{Request, request::Parts};
use axum::response::IntoResponse;
use frostmap::options::{OptionsError, OptionsSource};
use frostmap::{Fields, Options, RequestRules};

#[derive(Clone, Debug, PartialEq, serde::Deserialize, Fields)]
struct Search {
    q: String,
    limit: Option<u8>,
}

/// The `q` that a handler would get, or the status of the refusal.
async fn extract<S: OptionsSource<Search> + Sync>(state: &S, uri: &str) -> Result<String, u16> {
    let (mut parts, ()) = Request::get(uri).body(()).unwrap().into_parts();
    let result = Options::<Search>::from_request_parts(&mut parts, state).await;
    result.map(|search| search.q.clone()).map_err(|error| error.into_response().status().as_u16())
}

#[tokio::test]
async fn a_refusal_becomes_its_status() {
    struct App(RequestRules<Search>);
    impl OptionsSource<Search> for App {
        fn read_options(&self, query: &str, _: &Parts) -> Result<Options<Search>, OptionsError> {
            self.0.parse(query)
        }
    }
    assert_eq!(extract(&(), "/?q=green+tea&limit=1").await, Ok("green tea".into()));
    assert_eq!(extract(&(), "/").await, Err(400));
    assert_eq!(extract(&(), &format!("/?{}a=1", "a.".repeat(200))).await, Err(413));
    let denying = |name| Arc::new(App(RequestRules::new().deny([name])));
    assert_eq!(extract(&denying("limit"), "/?q=a&limit=1").await, Err(403));
    assert_eq!(extract(&denying("limt"), "/?q=a").await, Err(500));
}
