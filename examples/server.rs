//! A server with typed settings that follow a file, overrides for each tenant, rules for what a request may say,
//! and a cache of pages that refreshes. Its answers have `ETag`, `Age` and `Cache-Status`.
//!
//!     printf 'page.greeting = "Hello"\ntenants.acme.greeting = "Howdy"' > greeter.toml
//!     cargo run --package frostmap-web greeter.toml
//!     curl 'http://127.0.0.1:PORT/acme/greet?name=Ada&style.repeat=2'
//!     curl 'http://127.0.0.1:PORT/greet' --data 'name=Ada&style.repeat=&style.shout=0&style.shout=1'
//!     curl 'http://127.0.0.1:PORT/metrics'
//!
//! Then edit the file. A change of `http.port` takes effect at the next start.

use std::collections::HashMap;
use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, StatusCode, header, request::Parts};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router, routing::get};
use frostmap::config::{Layers, Live, Rejection};
use frostmap::memo::{Outcome, Served};
use frostmap::options::{OptionsError, OptionsSource};
use frostmap::{Dict, Fields, Memo, Options, RequestRules, dict};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use serde::{Deserialize, Serialize};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    http: Http,
    /// This is the only section that a tenant or a request can override.
    page: Options<Page>,
    #[serde(default)]
    tenants: HashMap<String, Dict>,
}

#[derive(Deserialize)]
struct Http {
    port: u16,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
struct Page {
    greeting: String,
    name: String,
    farewell: String,
    style: Style,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
struct Style {
    repeat: u8,
    /// A tenant may change it, but a request may not.
    max_repeat: u8,
    shout: bool,
}

struct App {
    settings: Live<Settings>,
    query_rules: RequestRules<Page>,
    form_rules: RequestRules<Page>,
    /// The key holds every option, so a reload needs no invalidation.
    pages: Memo<Options<Page>, String>,
    exporter: PrometheusHandle,
}

/// The overrides of the tenant that a request's path names.
#[derive(Clone)]
struct Tenant(Dict);

impl App {
    fn defaults(&self, tenant: Option<&Tenant>) -> Result<Options<Page>, OptionsError> {
        self.settings.published().load().page.with(tenant.map_or(&Dict::EMPTY, |tenant| &tenant.0))
    }
}

/// This lets a handler take `Options<Page>`.
impl OptionsSource<Page> for App {
    fn read_options(&self, query: &str, parts: &Parts) -> Result<Options<Page>, OptionsError> {
        self.query_rules.query(&self.defaults(parts.extensions.get())?, query)
    }
}

const FRESH_FOR: Duration = Duration::from_secs(60);

async fn render(Page { greeting, name, farewell, style }: &Page) -> String {
    tokio::time::sleep(Duration::from_millis(5)).await; // Stands for a call to another service.
    let greetings = format!("{greeting}, ").repeat(style.repeat.into());
    let page = format!("{greetings}{name}. {farewell}.\n");
    if style.shout { page.to_uppercase() } else { page }
}

fn rules() -> RequestRules<Page> {
    RequestRules::new().ignore(["utm_*", "fbclid"]).deny(["style.max_repeat"]).check(
        |page: &mut Page| {
            page.name = page.name.trim().into();
            match page.style.repeat <= page.style.max_repeat {
                true => Ok(()),
                false => {
                    Err(OptionsError::invalid("style.repeat", "it is more than this site allows"))
                }
            }
        },
    )
}

async fn find_tenant(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    mut request: Request,
    next: Next,
) -> Response {
    let Some(overrides) = app.settings.published().load().tenants.get(&name).cloned() else {
        return (StatusCode::NOT_FOUND, "no such tenant\n").into_response();
    };
    request.extensions_mut().insert(Tenant(overrides));
    next.run(request).await
}

async fn greet_by_form(
    State(app): State<Arc<App>>,
    tenant: Option<Extension<Tenant>>,
    form: String,
) -> Result<Response, OptionsError> {
    let options = app.form_rules.query(&app.defaults(tenant.as_deref())?, &form)?;
    Ok(greet(State(app), options, HeaderMap::new()).await)
}

async fn greet(
    State(app): State<Arc<App>>,
    options: Options<Page>,
    headers: HeaderMap,
) -> Response {
    let mut served = None;
    let page = app
        .pages
        .entry(&options)
        .inspect(|how| served = Some(how))
        .or_insert_with_async(|| render(&options))
        .await;
    let served = served.expect("a call that gives a value says how it got it");

    // The page depends on nothing but the options, so their fingerprint stands for it on every instance.
    let (etag, age) =
        (format!("\"{:016x}\"", options.fingerprint()), served.age().unwrap_or_default().as_secs());
    let is_known = has_etag(&headers, &etag);
    let head =
        [("etag", etag), ("age", age.to_string()), ("cache-status", cache_status(served, age))];
    if is_known {
        (StatusCode::NOT_MODIFIED, head).into_response()
    } else {
        (head, page).into_response()
    }
}

fn has_etag(headers: &HeaderMap, etag: &str) -> bool {
    let lists = headers.get_all(header::IF_NONE_MATCH).iter().filter_map(|list| list.to_str().ok());
    lists
        .flat_map(|list| list.split(','))
        .map(str::trim)
        .any(|tag| tag == "*" || tag.trim_start_matches("W/") == etag)
}

/// The header of RFC 9211. Its `ttl` is the time until the page is stale, and is negative after that.
fn cache_status(served: Served, age: u64) -> String {
    let how = match served.outcome() {
        Outcome::Loaded => "fwd=uri-miss; stored",
        Outcome::Joined => "fwd=uri-miss; collapsed",
        _ => "hit",
    };
    format!("greeter; {how}; ttl={}", FRESH_FOR.as_secs() as i64 - age as i64)
}

async fn health(State(app): State<Arc<App>>) -> String {
    app.settings.last_error().map_or("ok\n".into(), |error| format!("stale: {error}\n"))
}

async fn metrics(State(app): State<Arc<App>>) -> String {
    app.pages.record_metrics();
    app.settings.record_metrics();
    app.exporter.render()
}

/// The exporter keeps each load's time until it is asked to sum them up, even if nobody scrapes it.
async fn keep_up(exporter: PrometheusHandle) {
    loop {
        tokio::time::sleep(Duration::from_secs(5)).await;
        exporter.run_upkeep();
    }
}

/// A mistake in a tenant's overrides is the file's fault, so it must not wait for a request to be found.
fn check_tenants(settings: &Settings) -> Result<(), Rejection> {
    for (name, overrides) in &settings.tenants {
        settings.page.with(overrides).map_err(|error| format!("tenant `{name}`: {error}"))?;
    }
    Ok(())
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let style = dict! { "repeat" => 1, "max_repeat" => 5, "shout" => false };
    let page = dict! { "name" => "world", "farewell" => "Goodbye", "style" => style };
    let settings = Layers::new()
        .defaults(dict! { "http" => dict! { "port" => 0 }, "page" => page })
        .file(std::env::args_os().nth(1).ok_or("usage: server FILE")?)
        .env("GREETER")
        .live_as_validated(check_tenants)?;

    let port = settings.published().load().http.port;
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
    println!("listening on {}", listener.local_addr()?);

    let exporter =
        PrometheusBuilder::new().set_buckets(&[0.001, 0.01, 0.1, 1.0])?.install_recorder()?;
    tokio::spawn(keep_up(exporter.clone()));
    let pages = Memo::builder().name("pages").capacity(10_000).refresh_after(FRESH_FOR).build();
    let app = Arc::new(App {
        settings,
        query_rules: rules(),
        form_rules: rules().html_form(),
        pages,
        exporter,
    });
    let routes = Router::new()
        .route("/{tenant}/greet", get(greet).post(greet_by_form))
        .route_layer(middleware::from_fn_with_state(Arc::clone(&app), find_tenant))
        .route("/greet", get(greet).post(greet_by_form))
        .route("/health", get(health))
        .route("/metrics", get(metrics));
    Ok(axum::serve(listener, routes.with_state(app)).await?)
}

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = serve().await else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
