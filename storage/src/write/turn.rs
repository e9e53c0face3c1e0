//! The writer's turn: one transaction at a time has it, from its start to its commit.

use std::time::{Duration, Instant};

use merged_index_columns::{Error, ErrorKind, Result};
use tokio::sync::OwnedMutexGuard;

use super::transaction::Transaction;
use crate::blocking::cores;
use crate::database::Database;

/// About how long a small statement has the turn.
const BRIEF_TURN: Duration = Duration::from_micros(25);

impl Database {
    /// Waits for the writer's turn.
    pub async fn begin(&self) -> Result<Transaction> {
        self.engine.check_can_write()?;
        let timeout = self.options().write_timeout;
        let turn = match self.turn_if_soon() {
            Some(turn) => turn,
            None => {
                tokio::time::timeout(timeout, self.engine.writer_turn.clone().lock_owned()).await.map_err(|_| {
                    Error::new(
                        ErrorKind::Busy,
                        format!("timed out after {timeout:?} waiting for another write transaction to end"),
                    )
                })?
            }
        };
        self.engine.make_room().await?;
        Ok(Transaction::new(self.clone(), turn))
    }

    /// Once writers sleep in line, each hand-over of the turn waits for one to wake, which takes longer than its statement.
    fn turn_if_soon(&self) -> Option<OwnedMutexGuard<()>> {
        let (turn, mut start) = (&self.engine.writer_turn, None);
        loop {
            if let Ok(turn) = turn.clone().try_lock_owned() {
                return Some(turn);
            }
            if start.get_or_insert_with(Instant::now).elapsed() > BRIEF_TURN || cores() == 1 {
                return None;
            }
            (0..32).for_each(|_| std::hint::spin_loop());
        }
    }
}
