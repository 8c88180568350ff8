//! A load that runs as a task of its own, so that it outlasts the caller that began it.

use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use super::call::{Call, Lookup, look_up, report};
use super::errors::{Errors, Shared};
use super::guard::LoadGuard;
use super::miss::{Miss, interest, present, receive};
use super::refresh::{Detached, Refresh};
use crate::memo::expiry::Times;
use crate::memo::inflight::{Class, Mode, Placeholder, Purpose, Runner, WakeReason, run};
use crate::memo::key::BorrowedKey;
use crate::memo::report::{Outcome, Provenance, Served};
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
        let Self { store, key, hand_off, inspect } = self;
        let hash = store.hash(&key);
        let is_stale = match look_up(store, hash, &key, inspect.is_some()) {
            Lookup::Fresh(value, provenance) => {
                drop((spawn, load, key, hand_off));
                report(store, inspect, provenance);
                return Ok(value);
            }
            found => matches!(found, Lookup::Stale),
        };
        let runner = Runner::of_new_task(store.id());
        let mut miss = Miss::new(store, (hash, key), hand_off, is_stale);
        let answer = miss.wait::<_, _, Shared>(&runner).await;
        let result = match (answer, miss.load_guard.take()) {
            (Some(result), _) => {
                drop((spawn, load));
                result
            }
            (None, None) => {
                drop(spawn);
                let loaded = load().await.map_err(Arc::new);
                miss.complete::<_, Shared, V>(loaded)
            }
            (None, Some(load_guard)) => {
                let loading = runner.step(|| load().into_future());
                let result = spawn_load(&mut miss, load_guard, (runner, loading), spawn).await;
                result.map(|(value, provenance)| {
                    miss.provenance = provenance;
                    value
                })
            }
        };
        let provenance = result.is_ok().then_some(miss.provenance);
        drop(miss);
        report(store, inspect, provenance);
        result
    }
}

/// Spawns the load that `load_guard` stands for, and waits for it.
async fn spawn_load<'a, K, V, E, H>(
    miss: &mut Miss<'a, K, V, impl BorrowedKey<K>, H>,
    load_guard: LoadGuard<'a, K, V>,
    (runner, loading): (Arc<Runner>, impl Future<Output = Result<V, E>> + Send + 'static),
    spawn: impl FnOnce(Task),
) -> Result<(V, Provenance), Arc<E>>
where
    K: Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
{
    let (store, hash, key) = (miss.store, miss.hash, miss.key.to_key());
    // The caller of a refresh has the old value at once.
    if let Some(old) = load_guard.is_refreshing().then(|| present(store, hash, &miss.key)).flatten()
    {
        spawn(task(Detached::new(store, load_guard), key, runner, loading, Reporter(Weak::new())));
        return Ok(old);
    }

    // Any other waits for its own task as the rest do. Its wait is known before the task can begin any.
    let interest = interest::<Arc<E>, Shared>(Class::Spawner);
    let waiting = store.join(&mut store.shards.lock(hash), load_guard.id(), interest);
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
            Some(result) => {
                result.map(|(value, times)| (value, Provenance(Outcome::Loaded, times)))
            }
            None => wait_without_loader(miss, &report).await,
        }
    };
    let result =
        beside(async { report.until(|report| report.unfinished.take()).await.await }, result).await;
    drop((waiting, report));
    result
}

/// Gets the result of whichever load has followed the caller's own, or else of its own after all.
async fn wait_without_loader<K, V: Clone, E: Send + Sync + 'static, H>(
    miss: &mut Miss<'_, K, V, impl BorrowedKey<K>, H>,
    report: &Monitor<Report<V, E>>,
) -> Result<(V, Provenance), Arc<E>> {
    let (store, hash, interest) =
        (miss.store, miss.hash, interest::<Arc<E>, Shared>(Class::Spawner));
    loop {
        let joined = {
            let mut shard = store.shards.lock(hash);
            let load = shard.loads.current(hash, |key| miss.key.matches(key));
            let load = load.filter(|load| load.purpose != Purpose::HandedOff);
            load.map(|load| store.join(&mut shard, load, interest))
        };
        let Some(waiting) = joined else { break };
        match waiting.suspend(true).await {
            WakeReason::Deadlock => break,
            signal => {
                if let Some(result) = receive::<K, V, _, Shared>(&waiting, signal, 0) {
                    drop(waiting);
                    return result
                        .map(|(value, times)| (value, Provenance(Outcome::Joined, times)));
                }
            }
        }
    }
    if let Some(found) = present(store, hash, &miss.key) {
        return Ok(found);
    }
    let own = report.until(|report| report.is_over.then(|| report.result.take())).await;
    let own =
        own.expect("the spawned load panicked or was dropped, and no other caller loaded its key");
    own.map(|(value, times)| (value, Provenance(Outcome::Loaded, times)))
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
        let result = run(&runner, || loading).await.map_err(Arc::new);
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
