//! Tells whether commits have reached the disk.

use std::sync::Arc;

use merged_index_columns::Result;
use tokio::sync::SetOnce;

#[derive(Clone, Default)]
pub(crate) struct Receipt(Arc<SetOnce<Result<()>>>);

impl Receipt {
    pub fn settle(&self, outcome: Result<()>) {
        let _ = self.0.set(outcome);
    }

    /// An error if they have failed already.
    pub fn check(&self) -> Result<()> {
        self.0.get().cloned().unwrap_or(Ok(()))
    }

    pub async fn wait(&self) -> Result<()> {
        self.0.wait().await.clone()
    }
}
