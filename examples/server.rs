//! A server whose settings follow a file, with per-request options and a memoised handler.
//!
//!     echo 'greeting = "Hello"' > greeter.toml
//!     cargo run --features reload --example server greeter.toml
//!     curl 'http://127.0.0.1:PORT/greet?name=Ada'
//!
//! Then edit the file. It may also set `name`, `farewell` and, for the next start, `port`.

use std::collections::HashMap;
use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::{Router, routing::get};
use frostmap::config::{Layers, Live};
use frostmap::{DeepOverlay, DeepOverlayKey, Dict, Memo, ValueError, dict};

/// The settings that a request may override.
const OPTIONS: [&str; 2] = ["name", "farewell"];

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    port: u16,
    greeting: String,
    name: String,
    farewell: String,
}

struct App {
    settings: Live<Dict>,
    /// The key holds the settings, so a reload needs no invalidation.
    pages: Memo<DeepOverlayKey, String>,
}

async fn render(options: &DeepOverlay<'_>) -> Result<String, ValueError> {
    let Settings { greeting, name, farewell, .. } = options.extract()?;
    tokio::time::sleep(Duration::from_millis(5)).await; // Stands for a call to another service.
    Ok(format!("{greeting}, {name}. {farewell}.\n"))
}

async fn greet(
    State(app): State<Arc<App>>,
    Query(query): Query<HashMap<String, String>>,
) -> Result<String, (StatusCode, String)> {
    let given = OPTIONS.into_iter().filter_map(|key| Some((key.into(), query.get(key)?.into())));
    let (defaults, request) = (app.settings.published().snapshot(), Dict::from_iter(given));
    let options = defaults.overlay_deep(&request);
    let page = app.pages.try_get_or_insert_with_async(&options, || render(&options)).await;
    page.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

async fn health(State(app): State<Arc<App>>) -> String {
    app.settings.last_error().map_or("ok\n".into(), |error| format!("stale: {error}\n"))
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let settings = Layers::new()
        .defaults(dict! { "port" => 0, "name" => "world", "farewell" => "Goodbye" })
        .file(std::env::args_os().nth(1).ok_or("usage: server FILE")?)
        .env("GREETER")
        .live_validated(|settings| Ok(settings.extract::<Settings>().map(drop)?))?;

    let Settings { port, .. } = settings.published().load().extract()?;
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
    println!("listening on {}", listener.local_addr()?);

    let app = Arc::new(App { settings, pages: Memo::new(10_000) });
    let routes = Router::new().route("/greet", get(greet)).route("/health", get(health));
    Ok(axum::serve(listener, routes.with_state(app)).await?)
}

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = serve().await else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
