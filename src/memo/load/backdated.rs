//! Loading calls whose value may have been loaded earlier, by another instance.

use std::sync::Arc;

use super::call::Call;
use super::complete::Backdating;
use super::errors::Shared;
use super::miss::Miss;
use super::refresh::Refresh;
use crate::memo::inflight::{Runner, run_blocking};
use crate::memo::key::BorrowedKey;

type NoHandOff<K, V> = fn(Refresh<K, V>);

impl<K: Eq, V: Clone, Q: BorrowedKey<K>> Call<'_, K, V, Q, NoHandOff<K, V>> {
    #[inline]
    pub(in crate::memo) fn load_backdated<E: Send + Sync + 'static>(
        self,
        load: impl FnOnce() -> Result<(V, Backdating), E>,
    ) -> Result<V, Arc<E>> {
        let hash = self.target.store.hash(&self.target.key);
        self.target.hit(hash, false).map(|(value, _)| value).or_else(|is_stale| {
            let (cache, mut miss) =
                (self.target.store.id(), Miss::new(self.target, hash, is_stale));
            miss.wait::<_, Shared>()
                .unwrap_or_else(|| complete(&mut miss, run_blocking(cache, load)))
        })
    }

    pub(in crate::memo) async fn load_backdated_async<E: Send + Sync + 'static, F>(
        self,
        load: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>>
    where
        F: Future<Output = Result<(V, Backdating), E>>,
    {
        let hash = self.target.store.hash(&self.target.key);
        let is_stale = match self.target.hit(hash, false) {
            Ok((value, _)) => return Ok(value),
            Err(is_stale) => is_stale,
        };
        let (runner, mut miss) =
            (Runner::of_this_task(self.target.store.id()), Miss::new(self.target, hash, is_stale));
        if let Some(result) = miss.wait_async::<_, Shared>(&runner).await {
            return result;
        }
        let loaded = runner.run(load).await;
        complete(&mut miss, loaded)
    }
}

fn complete<K: Eq, V: Clone, Q: BorrowedKey<K>, E: Send + Sync + 'static>(
    miss: &mut Miss<'_, K, V, Q, NoHandOff<K, V>>,
    loaded: Result<(V, Backdating), E>,
) -> Result<V, Arc<E>> {
    let backdating = loaded.as_ref().ok().map(|&(_, backdating)| backdating);
    miss.complete::<_, Shared>(
        loaded.map(|(value, _)| value).map_err(Arc::new),
        backdating.as_ref(),
    )
}
