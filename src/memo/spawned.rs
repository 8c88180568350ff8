//! A load that runs as a task of its own, so that it outlasts the caller that began it.

use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use super::call::{Call, Caller, interest, receive};
use super::errors::{Errors, Shared};
use super::inflight::{Class, Gate, Runner, Signal};
use super::key::BorrowedKey;
use super::refresh::Refresh;
use super::store::{Detached, Waiting};
use crate::sync::Monitor;

pub(super) type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

/// What a task leaves for the caller that spawned it.
struct Report<V, E> {
    /// The unfinished load of a task that was dropped, when no other waiter could take over.
    unfinished: Option<Task>,
    /// The caller needs this only if the load was abandoned, and the next one came to nothing.
    result: Option<Result<V, Arc<E>>>,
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
    gate: Arc<Gate<V>>,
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
            self.report.upgrade().filter(|_| self.load.is_some() && !self.gate.has_loaders())
        {
            report.update(|report| report.unfinished = self.load.take());
        }
    }
}

impl<'a, K, V, Q, H> Call<'a, K, V, Q, H>
where
    K: Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    Q: BorrowedKey<K>,
    H: FnOnce(Refresh<K, V>),
{
    pub(super) async fn load_spawned<E, F>(
        self,
        spawn: impl FnOnce(Task),
        load: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<V, E>, IntoFuture: Send + 'static>,
    {
        let hash = self.store.hash(&self.key);
        let is_stale = match self.hit(hash) {
            Ok(value) => return Ok(value),
            Err(is_stale) => is_stale,
        };
        // 1. Become the key's leader, or wait for the one that it has.
        let (mut caller, runner) = (Caller::new(self, hash, is_stale), Runner::of_new_task());
        if let Some(result) = caller.answer_or_lead::<_, Shared>(&runner).await {
            return result;
        }
        let Some(leader) = caller.leader.take() else {
            let loaded = load().await.map_err(Arc::new);
            return caller.complete::<_, Shared>(loaded);
        };
        let call = &mut caller.call;
        let (key, loading) = (call.key.to_key(), runner.step(|| load().into_future()));

        // 2. The caller of a refresh has the old value at once.
        if let Some(old) = leader.is_refreshing().then(|| call.present(hash)).flatten() {
            spawn(task(
                Detached::new(call.store, leader),
                key,
                runner,
                loading,
                Reporter(Weak::new()),
            ));
            return Ok(old);
        }

        // 3. Any other waits for its own task as the rest do. Its wait is known before the task can begin any.
        let waiting = call.store.join_own(&leader, interest::<Arc<E>, Shared>(Class::Spawner));
        let signal = waiting.suspend(false);
        let report =
            Arc::new(Monitor::new(Report { unfinished: None, result: None, is_over: false }));
        let load = task(
            Detached::new(call.store, leader),
            key,
            runner,
            loading,
            Reporter(Arc::downgrade(&report)),
        );
        spawn(Box::pin(Awaited {
            load: Some(load),
            gate: Arc::clone(&waiting.gate),
            report: Arc::downgrade(&report),
        }));
        let result = async {
            let signal = signal.await;
            match receive::<K, V, _, Shared>(&waiting, signal, 0) {
                Some(result) => result,
                None => call.wait_without_loader(hash, &report).await,
            }
        };
        beside(async { report.until(|report| report.unfinished.take()).await.await }, result).await
    }

    /// Gets the result of whichever load has followed the caller's own, or else of its own after all.
    async fn wait_without_loader<E: Send + Sync + 'static>(
        &mut self,
        hash: u32,
        report: &Monitor<Report<V, E>>,
    ) -> Result<V, Arc<E>> {
        let interest = interest::<Arc<E>, Shared>(Class::Spawner);
        loop {
            let joined: Option<Waiting<'a, K, V>> =
                self.store.rejoin(hash, |key| self.key.matches(key), interest);
            let Some(waiting) = joined else { break };
            match waiting.suspend(true).await {
                Signal::Deadlock => break,
                signal => {
                    if let Some(result) = receive::<K, V, _, Shared>(&waiting, signal, 0) {
                        return result;
                    }
                }
            }
        }
        if let Some(value) = self.present(hash) {
            return Ok(value);
        }
        let own = report.until(|report| report.is_over.then(|| report.result.take())).await;
        own.expect("the spawned load panicked or was dropped, and no other caller loaded its key")
    }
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
        load.resume(|leader| match &result {
            Ok(value) => leader.complete(value.clone(), || key, || Some(value.clone())),
            Err(error) => leader.fail(Shared::share(error), || key),
        });
        if let Some(report) = reporter.0.upgrade() {
            report.update(|report| report.result = Some(result));
        }
        drop(reporter);
    })
}

/// Gives the output of `main`, and drives `side` until then.
async fn beside<R>(side: impl Future<Output = ()>, main: impl Future<Output = R>) -> R {
    let (mut side, mut main) = (pin!(Some(side)), pin!(main));
    std::future::poll_fn(|context| {
        if side.as_mut().as_pin_mut().is_some_and(|side| side.poll(context).is_ready()) {
            side.set(None);
        }
        main.as_mut().poll(context)
    })
    .await
}
