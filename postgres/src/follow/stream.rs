//! Reads a slot's transactions: without end, committing them in batches, or up to a position.

use std::time::{Duration, Instant, SystemTime};

use merged_index_storage::{Database, SortMemory, Subscription, Transaction};

use super::applier::Applier;
use super::client::Client;
use super::fault::{Fault, Result};
use super::health::Health;
use super::pgoutput::{Event, Lsn, parse_event};
use super::slot::report;

/// The least and the most that a transaction waits for others to share its commit.
const BATCH_TIME: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(300)];
/// Between those, it waits this many times as long as the last commit took, since a larger batch costs less for each row.
const WAIT_PER_WORK: u32 = 40;
/// Between reads that bring little, since each wakes a thread for a few rows.
const PAUSE: Duration = Duration::from_millis(10);
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
const SILENCE_LIMIT: Duration = Duration::from_secs(60);

pub struct Stream {
    client: Client,
    applier: Applier,
    /// All before it has been handed to the applier.
    reached: Lsn,
    /// The source may forget all before it.
    durable: Lsn,
    /// Of the transaction that is being read, when it was committed.
    open: Option<SystemTime>,
    last_heard: Instant,
    last_report: Instant,
    is_trickling: bool,
}

pub fn position_in(offset: Option<&str>) -> Lsn {
    offset.and_then(|own| own.parse().ok()).unwrap_or_default()
}

impl Stream {
    pub fn new(client: Client, applier: Applier, start: Lsn) -> Self {
        let now = Instant::now();
        Self {
            client,
            applier,
            reached: start,
            durable: 0,
            open: None,
            last_heard: now,
            last_report: now,
            is_trickling: false,
        }
    }

    /// `None` when all that has come has been read.
    fn buffered(&mut self) -> Result<Option<Event>> {
        match self.client.buffered()? {
            Some((b'd', message)) => Ok(Some(parse_event(message)?)),
            Some(_) => Err(Fault::Passing("the source has ended the stream".into())),
            None => Ok(None),
        }
    }

    /// Waits a short while for more.
    async fn fill(&mut self) -> Result<()> {
        if self.last_report.elapsed() > REPORT_INTERVAL {
            self.report(true).await?;
        }
        if self.is_trickling {
            tokio::time::sleep(PAUSE).await;
        }
        let wait = if self.is_trickling { PAUSE } else { REPORT_INTERVAL / 4 };
        match tokio::time::timeout(wait, self.client.fill()).await {
            Ok(count) => (self.is_trickling, self.last_heard) = (count? < 32 << 10, Instant::now()),
            Err(_) if self.last_heard.elapsed() > SILENCE_LIMIT => {
                return Err(Fault::Passing(format!("the source has been silent for {SILENCE_LIMIT:?}")));
            }
            Err(_) => self.is_trickling = false,
        }
        Ok(())
    }

    async fn report(&mut self, wants_reply: bool) -> Result<()> {
        self.last_report = Instant::now();
        report(&mut self.client, self.reached, self.durable, wants_reply).await
    }

    async fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Begin(_, time) => self.open = Some(time),
            Event::Commit(end) => (self.open, self.reached) = (None, self.reached.max(end)),
            Event::Edit(edit) => self.applier.add(edit).await?,
            Event::Heartbeat { position, wants_reply } => {
                if self.open.is_none() {
                    self.reached = self.reached.max(position);
                }
                if wants_reply {
                    self.report(false).await?;
                }
            }
            Event::Other => {}
        }
        Ok(())
    }

    /// Writes the transactions that were committed before `end`, and no other.
    pub async fn catch_up(mut self, end: Lsn, transaction: &mut Transaction, memory: &SortMemory) -> Result<()> {
        self.report(true).await?;
        while self.reached < end {
            match self.buffered()? {
                Some(Event::Begin(commit, _)) if commit >= end => break,
                Some(event) => self.take(event).await?,
                None => self.fill().await?,
            }
            if self.applier.is_full() {
                self.applier.write(transaction, memory).await?;
            }
        }
        self.applier.write(transaction, memory).await
    }

    /// Each commit here has whole transactions of the source, and the position after them.
    pub async fn follow(
        mut self,
        name: &str,
        database: &Database,
        health: &Health,
    ) -> Result<std::convert::Infallible> {
        let (feed, memory) = (Subscription::feed(name), SortMemory::new(database.options().sort_bytes));
        let (mut transaction, mut batch_start, mut last_commit) = (None, None, Instant::now());
        let (mut applied, mut batch_time) = (self.reached, BATCH_TIME[0]);
        self.report(true).await?;
        loop {
            let event = self.buffered()?;
            let (is_drained, is_heartbeat) = (event.is_none(), matches!(event, Some(Event::Heartbeat { .. })));
            if let (Some(Event::Begin(_, time)), None) = (&event, batch_start) {
                batch_start = Some(Instant::now());
                health.fall_behind(*time);
            }
            if let Some(event) = event {
                self.take(event).await?;
            }
            // Even with no change to write, the position must move, or the source would keep its log.
            let is_due = || {
                batch_start.map_or(last_commit.elapsed() > REPORT_INTERVAL, |own: Instant| own.elapsed() > batch_time)
            };
            let commits = self.open.is_none() && self.reached > applied && is_due();
            if commits || self.applier.is_full() {
                let start = Instant::now();
                let mut own = match transaction.take() {
                    Some(own) => own,
                    None => database.begin().await?.for_follower(),
                };
                self.applier.write(&mut own, &memory).await?;
                if commits {
                    own.set_feed_offset(&feed, &self.reached.to_string());
                    own.commit().await?;
                    batch_time = (start.elapsed() * WAIT_PER_WORK).clamp(BATCH_TIME[0], BATCH_TIME[1]);
                    (applied, batch_start, last_commit) = (self.reached, None, Instant::now());
                    health.note_commit();
                } else {
                    transaction = Some(own);
                }
                self.last_heard = Instant::now();
            }
            if is_heartbeat && batch_start.is_none() {
                health.note_commit();
            }
            if commits || is_drained {
                let before =
                    std::mem::replace(&mut self.durable, position_in(database.snapshot().lasting_feed_offset(&feed)));
                if self.durable > before {
                    self.report(false).await?;
                }
            }
            if is_drained {
                self.fill().await?;
            }
        }
    }
}
