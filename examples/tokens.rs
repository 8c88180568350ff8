//! A cache of access tokens, over a backend that goes down and comes back.
//!
//!     cargo run --example tokens

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use frostmap::Memo;
use frostmap::memo::Refresh;
use tokio::time::sleep;

#[derive(Clone)]
struct Token {
    text: Arc<str>,
    valid_for: Duration,
}

#[derive(Default)]
struct Backend {
    is_down: AtomicBool,
    calls: AtomicU32,
}

impl Backend {
    async fn issue(&self, user: &str) -> Result<Token, &'static str> {
        let call = self.calls.fetch_add(1, Relaxed) + 1;
        sleep(Duration::from_millis(20)).await;
        if self.is_down.load(Relaxed) {
            return Err("the backend is down");
        }
        Ok(Token { text: format!("{user}-{call}").into(), valid_for: Duration::from_secs(60) })
    }
}

struct App {
    backend: Backend,
    tokens: Memo<Arc<str>, Token>,
}

impl App {
    /// Only a user's first request waits for the backend.
    async fn token(self: &Arc<Self>, user: &str) -> Result<Token, Arc<&'static str>> {
        let in_the_background = |refresh: Refresh<Arc<str>, Token>| {
            let app = Arc::clone(self);
            tokio::spawn(async move {
                if let Ok(token) = app.backend.issue(refresh.key()).await {
                    refresh.complete(token);
                }
            });
        };
        let entry = self.tokens.entry(user).refresh_with(in_the_background);
        entry.or_try_insert_with_async(|| self.backend.issue(user)).await
    }

    /// Serves a hundred requests at once, and then lets the tokens age.
    async fn burst(self: &Arc<Self>, when: &str, user: &'static str) {
        let (calls, mut requests) = (self.backend.calls.load(Relaxed), tokio::task::JoinSet::new());
        for app in std::iter::repeat_n(Arc::clone(self), 100) {
            requests.spawn(async move { app.token(user).await });
        }
        let answer = match requests.join_all().await.swap_remove(0) {
            Ok(token) => format!("token {}", token.text),
            Err(error) => format!("error: {error}"),
        };
        sleep(Duration::from_millis(400)).await;
        println!(
            "{when}, {user}: {answer} (backend calls: {})",
            self.backend.calls.load(Relaxed) - calls
        );
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let tokens = Memo::builder()
        .capacity(10_000)
        .expire_after(|_, token: &Token| token.valid_for)
        .refresh_after(Duration::from_millis(200))
        .build();
    let app = Arc::new(App { backend: Backend::default(), tokens });

    app.burst("up", "ada").await;
    app.backend.is_down.store(true, Relaxed);
    app.burst("down", "ada").await;
    app.burst("down", "bob").await;
    app.backend.is_down.store(false, Relaxed);
    app.burst("back", "ada").await;
    app.burst("later", "ada").await;
    println!("failed loads: {}", app.tokens.stats().failed_loads);
}
