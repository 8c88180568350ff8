//! A server with typed settings that follow a file, overrides for each tenant and each request, and a cache of
//! pages that refreshes.
//!
//!     printf 'page.greeting = "Hello"\ntenants.acme.greeting = "Howdy"' > greeter.toml
//!     cargo run --features reload,metrics --example server greeter.toml
//!     curl 'http://127.0.0.1:PORT/acme/greet?name=Ada&style.repeat=2'
//!     curl 'http://127.0.0.1:PORT/metrics'
//!
//! Then edit the file. A change of `http.port` takes effect at the next start.

use std::collections::HashMap;
use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, RawQuery, State};
use axum::http::StatusCode;
use axum::{Router, routing::get};
use frostmap::config::{Layers, Live, Rejection};
use frostmap::{Dict, Memo, Options, OptionsError, dict};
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

#[derive(Serialize, Deserialize, PartialEq)]
struct Page {
    greeting: String,
    name: String,
    farewell: String,
    style: Style,
}

#[derive(Serialize, Deserialize, PartialEq)]
struct Style {
    repeat: u8,
    shout: bool,
}

struct App {
    settings: Live<Settings>,
    /// The key holds every option, so a reload needs no invalidation.
    pages: Memo<Options<Page>, String>,
    exporter: PrometheusHandle,
}

type Response = Result<String, (StatusCode, String)>;

async fn render(Page { greeting, name, farewell, style }: &Page) -> String {
    tokio::time::sleep(Duration::from_millis(5)).await; // Stands for a call to another service.
    let greetings = format!("{greeting}, ").repeat(style.repeat.into());
    let page = format!("{greetings}{name}. {farewell}.\n");
    if style.shout { page.to_uppercase() } else { page }
}

async fn greet(
    State(app): State<Arc<App>>,
    tenant: Option<Path<String>>,
    RawQuery(query): RawQuery,
) -> Response {
    let settings = app.settings.published().load();
    let of_tenant = match &tenant {
        Some(Path(name)) => settings.tenants.get(name),
        None => Some(&Dict::EMPTY),
    };
    let of_tenant = of_tenant.ok_or((StatusCode::NOT_FOUND, "no such tenant\n".into()))?;
    let defaults = settings.page.with(of_tenant).map_err(bad_request)?;
    let options = defaults.with_query(&query.unwrap_or_default()).map_err(bad_request)?;
    Ok(app.pages.entry(&options).or_insert_with_async(|| render(&options)).await)
}

fn bad_request(error: OptionsError) -> (StatusCode, String) {
    (StatusCode::BAD_REQUEST, format!("{error}\n"))
}

async fn health(State(app): State<Arc<App>>) -> String {
    app.settings.last_error().map_or("ok\n".into(), |error| format!("stale: {error}\n"))
}

async fn metrics(State(app): State<Arc<App>>) -> String {
    app.pages.record_metrics();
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
    let style = dict! { "repeat" => 1, "shout" => false };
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
    let pages = Memo::builder()
        .name("pages")
        .capacity(10_000)
        .refresh_after(Duration::from_secs(60))
        .build();
    let routes = Router::new()
        .route("/greet", get(greet))
        .route("/{tenant}/greet", get(greet))
        .route("/health", get(health))
        .route("/metrics", get(metrics));
    Ok(axum::serve(listener, routes.with_state(Arc::new(App { settings, pages, exporter })))
        .await?)
}

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = serve().await else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
