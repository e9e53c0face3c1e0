//! Makes several statements succeed or fail together, inside a transaction or outside any.

use datafusion::common::Result;
use merged_index_operators::external;

use crate::runner::Runner;

/// No statement can spell it without quotes.
const SAVEPOINT: &str = "the Whole";

/// If it is dropped before its end, what has been done since its start is undone.
pub struct Whole {
    runner: Runner,
    /// Whether it began the transaction. `None` once it has ended.
    owns_transaction: Option<bool>,
}

pub(super) async fn start_whole(runner: &Runner) -> Result<Whole> {
    let owns = !runner.in_transaction();
    let started = if owns {
        runner.connection.begin(false).await
    } else {
        runner.connection.set_savepoint(SAVEPOINT.into()).await
    };
    started.map(|()| Whole { runner: runner.clone(), owns_transaction: Some(owns) }).map_err(external)
}

impl Whole {
    pub async fn end(mut self, outcome: Result<()>) -> Result<()> {
        let ended = self.close(outcome.is_ok()).await.map_err(external);
        outcome.and(ended).and(self.runner.show_schemas())
    }

    async fn close(&mut self, keeps: bool) -> merged_index_storage::Result<()> {
        let connection = &self.runner.connection;
        match self.owns_transaction.take() {
            Some(true) if keeps => connection.commit().await,
            Some(true) => connection.roll_back().await,
            Some(false) => {
                if !keeps {
                    connection.return_to_savepoint(SAVEPOINT, true).await?;
                }
                connection.return_to_savepoint(SAVEPOINT, false).await
            }
            None => Ok(()),
        }
    }
}

impl Drop for Whole {
    fn drop(&mut self) {
        // Its writer, if it had one, has gone before it, so this does not wait.
        let _undone = futures::FutureExt::now_or_never(tokio::task::unconstrained(self.close(false)));
    }
}
