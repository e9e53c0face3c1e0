//! Work on all cores, whose results are taken in order.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::mpsc::{SyncSender, channel, sync_channel};

use merged_index_storage::cores;

use crate::Result;

/// Each thread holds a few batches, and one thread takes them all.
pub fn threads() -> usize {
    cores().min(16)
}

/// Gives `take` the result of each job, until it returns false.
pub fn in_order<Job: Send, Outcome: Send>(
    mut jobs: impl Iterator<Item = Job>,
    work: impl Fn(Job) -> Outcome + Sync,
    mut take: impl FnMut(Outcome) -> Result<bool>,
) -> Result<()> {
    let (sender, receiver) = channel::<(Job, SyncSender<Outcome>)>();
    let receiver = Mutex::new(receiver);
    let next = || receiver.lock().ok()?.recv().ok();
    std::thread::scope(|scope| {
        let (sender, mut awaited, mut started) = (sender, VecDeque::new(), 0);
        loop {
            for job in jobs.by_ref().take(threads() + 1 - awaited.len()) {
                if started < threads() {
                    started += 1;
                    scope.spawn(|| std::iter::from_fn(next).for_each(|(job, reply)| _ = reply.send(work(job))));
                }
                let (reply, outcome) = sync_channel(1);
                sender.send((job, reply)).map_err(|_| "a thread has stopped")?;
                awaited.push_back(outcome);
            }
            let Some(outcome) = awaited.pop_front() else { return Ok(()) };
            if !take(outcome.recv().map_err(|_| "a thread has stopped")?)? {
                return Ok(());
            }
        }
    })
}

/// The same items, made a little ahead of need on a thread of their own. A panic there is an error.
pub fn ahead<T: Send + 'static>(
    items: impl Iterator<Item = Result<T>> + Send + 'static,
) -> impl Iterator<Item = Result<T>> {
    let (sender, receiver) = sync_channel(2);
    let mut thread = Some(std::thread::spawn(move || { items }.try_for_each(|item| sender.send(item).ok())));
    std::iter::from_fn(move || {
        receiver.recv().ok().or_else(|| thread.take()?.join().err().map(|_| Err("it is damaged".into())))
    })
}
