//! `entry`: borrowed keys, and one failure for all waiters.

use std::sync::Arc;
use std::task::Poll::{Pending, Ready};
use std::thread;

use frostmap::{Memo, Text};
use tokio::sync::oneshot;

use crate::heap::without_allocating;
use crate::support::{Task, eventually};

#[test]
fn borrowed_keys_find_owned_ones_without_allocating() {
    let long = "a name too long to be kept inline";
    let (shared, texts) = (Memo::<Arc<str>, u8>::new(9), Memo::<Text, u8>::new(9));
    let tuples = Memo::<(String, u32, Option<Box<[u8]>>), u8>::new(9);
    let load_all = |value| {
        let bytes: &[u8] = &[1];
        [
            shared.entry(long).or_insert_with(|| value),
            texts.entry(long).or_insert_with(|| value),
            tuples.entry((long, &7, Some(bytes))).or_insert_with(|| value),
        ]
    };
    assert_eq!([load_all(1), without_allocating(|| load_all(2))], [[1; 3]; 2]);
    assert_eq!((shared.get(long), texts.get(&Text::from(long))), (Some(1), Some(1)));
    assert_eq!(tuples.get(&(long.into(), 7, Some([1].into()))), Some(1));
    assert_eq!(tuples.entry((long, &7, None::<&[u8]>)).get(), None);
}

#[test]
fn one_failure_reaches_every_waiter_and_is_not_stored() {
    let memo = Memo::<u8, u8>::new(10);
    let load = || {
        // A miss is counted just before its caller joins the load, so give the last one time to.
        eventually(|| memo.stats().misses == 20);
        thread::sleep(std::time::Duration::from_millis(50));
        Err("down")
    };
    let errors = thread::scope(|scope| {
        let callers = [(); 20].map(|()| scope.spawn(|| memo.entry(&1).or_try_insert_with(load)));
        callers.map(|caller| caller.join().unwrap().unwrap_err())
    });
    let distinct =
        std::collections::HashSet::<_>::from_iter(errors.iter().map(Arc::as_ptr)).len() as u64;
    let stats = memo.stats();
    assert!(
        distinct < 5 && (stats.loads, stats.failed_loads, memo.len()) == (distinct, distinct, 0)
    );
}

#[test]
fn only_waiters_with_the_same_type_of_error_get_it() {
    let (memo, task, (sender, result)) = (Memo::<u8, u8>::new(0), Task::new(), oneshot::channel());
    let mut leader = Box::pin(memo.entry(&1).or_try_insert_with_async(|| result));
    let mut alike = Box::pin(memo.entry(&1).or_try_insert_with_async(|| oneshot::channel().1));
    let mut other = Box::pin(memo.entry(&1).or_try_insert_with_async(async || Err("its own")));
    let mut plain = Box::pin(
        memo.try_get_or_insert_with_async(&1, async || Ok::<_, oneshot::error::RecvError>(7)),
    );
    assert_eq!([task.poll(&mut leader), task.poll(&mut alike)], [Pending, Pending]);
    assert_eq!((task.poll(&mut other), task.poll(&mut plain)), (Pending, Pending));

    drop(sender);
    let (Ready(Err(error)), Ready(Err(same))) = (task.poll(&mut leader), task.poll(&mut alike))
    else {
        panic!("both must fail");
    };
    assert!(Arc::ptr_eq(&error, &same) && memo.stats().loads == 1);
    assert_eq!(task.poll(&mut plain), Pending);
    assert_eq!(task.poll(&mut other), Ready(Err(Arc::new("its own"))));
    assert_eq!(task.poll(&mut plain), Ready(Ok(7)));
}

#[tokio::test(start_paused = true)]
async fn in_an_outage_a_hundred_tasks_wait_for_one_load() {
    let (memo, start) =
        (Arc::new(Memo::<(Arc<str>, u32), u8>::new(10)), tokio::time::Instant::now());
    let spawn = |_| {
        let (memo, name) = (Arc::clone(&memo), String::from("name"));
        let load = async || {
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
            Err(std::io::Error::other("down"))
        };
        tokio::spawn(
            async move { memo.entry((name.as_str(), &1)).or_try_insert_with_async(load).await },
        )
    };
    for task in Vec::from_iter((0..100).map(spawn)) {
        assert_eq!(task.await.unwrap().unwrap_err().to_string(), "down");
    }
    assert_eq!((start.elapsed().as_secs(), memo.stats().loads), (1, 1));
}
