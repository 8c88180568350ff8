//! Async calls that a test polls by hand.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use frostmap::Memo;
use tokio::sync::oneshot::{self, Sender, error::RecvError};

use crate::support::Task;

pub type Answer = Result<u32, Arc<RecvError>>;

/// A call with a task of its own.
pub struct Call<'a, R = Answer> {
    future: Pin<Box<dyn Future<Output = R> + Send + 'a>>,
    task: Arc<Task>,
}

impl<'a, R> Call<'a, R> {
    /// Polls `future` once, which must not end it.
    #[track_caller]
    pub fn start(future: impl Future<Output = R> + Send + 'a) -> Self {
        let mut call = Self { future: Box::pin(future), task: Task::new() };
        assert!(call.poll().is_pending());
        call
    }

    pub fn poll(&mut self) -> Poll<R> {
        self.task.poll(&mut self.future)
    }

    pub fn wake_ups(&self) -> usize {
        self.task.wake_ups()
    }
}

/// A call that shares errors, and the way to end its loader. Dropping the sender fails it.
#[track_caller]
pub fn sharing<'a>(memo: &'a Memo<u32, u32>, key: &'a u32) -> (Call<'a>, Sender<u32>) {
    let (sender, result) = oneshot::channel();
    (Call::start(memo.entry(key).or_try_insert_with_async(|| result)), sender)
}

/// Like `sharing`, but the call keeps its error to itself.
#[track_caller]
pub fn private<'a>(memo: &'a Memo<u32, u32>, key: &'a u32) -> (Call<'a>, Sender<u32>) {
    let (sender, result) = oneshot::channel();
    (Call::start(memo.try_get_or_insert_with_async(key, async || Ok(result.await?))), sender)
}

/// Gives a call's loader this value, and the call's result.
pub fn finish((mut call, sender): (Call<'_>, Sender<u32>), value: u32) -> Poll<Answer> {
    sender.send(value).unwrap();
    call.poll()
}
