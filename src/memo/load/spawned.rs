//! A load that runs as a task of its own, so that it outlasts the caller that began it.

use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use super::begin::{join_own, rejoin};
use super::call::Call;
use super::detached::Detached;
use super::errors::{Errors, Shared};
use super::guard::LoadGuard;
use super::miss::{Miss, Target, interest, receive};
use super::refresh::Refresh;
use super::served::{Origin, Outcome, Served};
use crate::memo::expiry::Times;
use crate::memo::inflight::{Class, Placeholder, Runner, Signal};
use crate::memo::key::BorrowedKey;
use crate::sync::Monitor;

pub(in crate::memo) type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

/// What a task leaves for the caller that spawned it.
struct Report<V, E> {
    /// The unfinished load of a task that was dropped, when no other waiter could take over.
    unfinished: Option<Task>,
    /// The caller needs this only if the load was abandoned, and the next one came to nothing.
    result: Option<Result<(V, Times), Arc<E>>>,
    is_over: bool,
}

/// Dropping it tells the caller that no result will come after this.
struct Reporter<V, E>(Weak<Monitor<Report<V, E>>>);

impl<V, E> Drop for Reporter<V, E> {
    fn drop(&mut self) {
        if let Some(report) = self.0.upgrade() {
            report.update(|report| report.is_over = true);
        }
    }
}

/// The task of a load that its caller waits for.
struct Awaited<V, E> {
    /// It is `None` once the load has ended or panicked.
    load: Option<Task>,
    placeholder: Arc<Placeholder<V>>,
    report: Weak<Monitor<Report<V, E>>>,
}

impl<V, E> Future for Awaited<V, E> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Some(mut load) = self.load.take() else { return Poll::Ready(()) };
        let progress = load.as_mut().poll(context);
        self.load = progress.is_pending().then_some(load);
        progress
    }
}

impl<V, E> Drop for Awaited<V, E> {
    fn drop(&mut self) {
        if let Some(report) =
            self.report.upgrade().filter(|_| self.load.is_some() && !self.placeholder.has_loaders())
        {
            report.update(|report| report.unfinished = self.load.take());
        }
    }
}

impl<K, V, Q, H, I> Call<'_, K, V, Q, H, I>
where
    K: Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    Q: BorrowedKey<K>,
    H: FnOnce(Refresh<K, V>),
    I: FnOnce(Served),
{
    pub(in crate::memo) async fn load_spawned<E, F>(
        self,
        spawn: impl FnOnce(Task),
        load: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<V, E>, IntoFuture: Send + 'static>,
    {
        let Self { target, inspect } = self;
        let hash = target.store.hash(&target.key);
        let is_stale = match target.hit(hash, inspect.is_some()) {
            Ok((value, origin)) => {
                drop((spawn, load));
                target.finish(inspect, origin);
                return Ok(value);
            }
            Err(is_stale) => is_stale,
        };
        let (runner, mut miss) =
            (Runner::of_new_task(target.store.id()), Miss::new(target, hash, is_stale));
        let answer = miss.wait_async::<_, Shared>(&runner).await;
        let result = match (answer, miss.load_guard.take()) {
            (Some(result), _) => {
                drop((spawn, load));
                result
            }
            (None, None) => {
                drop(spawn);
                let loaded = load().await.map_err(Arc::new);
                miss.complete::<_, Shared>(loaded, None)
            }
            (None, Some(load_guard)) => {
                let loading = runner.step(|| load().into_future());
                let result =
                    spawn_load(&mut miss.target, (load_guard, hash), (runner, loading), spawn)
                        .await;
                result.map(|(value, origin)| {
                    miss.origin = origin;
                    value
                })
            }
        };
        miss.finish(inspect, result.is_ok());
        result
    }
}

/// Spawns the load that `load_guard` stands for, and waits for it.
async fn spawn_load<'a, K, V, E, H>(
    target: &mut Target<'a, K, V, impl BorrowedKey<K>, H>,
    (load_guard, hash): (LoadGuard<'a, K, V>, u32),
    (runner, loading): (Arc<Runner>, impl Future<Output = Result<V, E>> + Send + 'static),
    spawn: impl FnOnce(Task),
) -> Result<(V, Origin), Arc<E>>
where
    K: Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    let (store, key) = (target.store, target.key.to_key());
    // The caller of a refresh has the old value at once.
    if let Some(old) = load_guard.is_refreshing().then(|| target.present(hash)).flatten() {
        spawn(task(Detached::new(store, load_guard), key, runner, loading, Reporter(Weak::new())));
        return Ok(old);
    }

    // Any other waits for its own task as the rest do. Its wait is known before the task can begin any.
    let waiting = join_own(store, &load_guard, interest::<Arc<E>, Shared>(Class::Spawner));
    let signal = waiting.suspend(false);
    let report = Arc::new(Monitor::new(Report { unfinished: None, result: None, is_over: false }));
    let load = task(
        Detached::new(store, load_guard),
        key,
        runner,
        loading,
        Reporter(Arc::downgrade(&report)),
    );
    spawn(Box::pin(Awaited {
        load: Some(load),
        placeholder: Arc::clone(&waiting.placeholder),
        report: Arc::downgrade(&report),
    }));
    let result = async {
        let signal = signal.await;
        match receive::<K, V, _, Shared>(&waiting, signal, 0) {
            Some(result) => result.map(|(value, times)| (value, Origin(Outcome::Loaded, times))),
            None => wait_without_loader(target, hash, &report).await,
        }
    };
    let result =
        beside(async { report.until(|report| report.unfinished.take()).await.await }, result).await;
    drop((waiting, report));
    result
}

/// Gets the result of whichever load has followed the caller's own, or else of its own after all.
async fn wait_without_loader<K, V: Clone, E: Send + Sync + 'static, H>(
    target: &mut Target<'_, K, V, impl BorrowedKey<K>, H>,
    hash: u32,
    report: &Monitor<Report<V, E>>,
) -> Result<(V, Origin), Arc<E>> {
    let (store, interest) = (target.store, interest::<Arc<E>, Shared>(Class::Spawner));
    loop {
        let joined = rejoin(store, hash, |key| target.key.matches(key), interest);
        let Some(waiting) = joined else { break };
        match waiting.suspend(true).await {
            Signal::Deadlock => break,
            signal => {
                if let Some(result) = receive::<K, V, _, Shared>(&waiting, signal, 0) {
                    drop(waiting);
                    return result.map(|(value, times)| (value, Origin(Outcome::Joined, times)));
                }
            }
        }
    }
    if let Some(found) = target.present(hash) {
        return Ok(found);
    }
    let own = report.until(|report| report.is_over.then(|| report.result.take())).await;
    let own =
        own.expect("the spawned load panicked or was dropped, and no other caller loaded its key");
    own.map(|(value, times)| (value, Origin(Outcome::Loaded, times)))
}

fn task<K, V, E>(
    mut load: Detached<K, V>,
    key: K,
    runner: Arc<Runner>,
    loading: impl Future<Output = Result<V, E>> + Send + 'static,
    reporter: Reporter<V, E>,
) -> Task
where
    K: Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    Box::pin(async move {
        let result = runner.run(|| loading).await.map_err(Arc::new);
        let mut times = Times::UNKNOWN;
        load.resume(|load_guard| match &result {
            Ok(value) => {
                times = load_guard.complete((value.clone(), None), || key, || Some(value.clone()))
            }
            Err(error) => load_guard.fail(Shared::share(error), || key),
        });
        if let Some(report) = reporter.0.upgrade() {
            report.update(|report| report.result = Some(result.map(|value| (value, times))));
        }
        drop(reporter);
    })
}

/// Gives the output of `main`, and drives `side` until then.
async fn beside<R>(side: impl Future<Output = ()>, main: impl Future<Output = R>) -> R {
    let (mut side, mut main) = (pin!(Some(side)), pin!(main));
    let output = std::future::poll_fn(|context| {
        if side.as_mut().as_pin_mut().is_some_and(|side| side.poll(context).is_ready()) {
            side.set(None);
        }
        main.as_mut().poll(context)
    })
    .await;
    side.set(None);
    output
}
