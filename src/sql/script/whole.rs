//! Makes several statements succeed or fail together, inside a transaction or outside any.

use datafusion::common::Result;
use merged_index_operators::external;

use crate::Session;

/// No statement can spell it without quotes.
const SAVEPOINT: &str = "the Whole";

/// If it is dropped before its end, a transaction that it began is rolled back.
pub struct Whole(Option<Session>);

impl Session {
    pub(in crate::sql) async fn start_whole(&self) -> Result<Whole> {
        if self.in_transaction() {
            return self.connection.set_savepoint(SAVEPOINT.into()).await.map(|()| Whole(None)).map_err(external);
        }
        self.connection.begin(false).await.map(|()| Whole(Some(self.clone()))).map_err(external)
    }
}

impl Whole {
    pub async fn end(mut self, session: &Session, outcome: Result<()>) -> Result<()> {
        let connection = &session.connection;
        let ended = match (self.0.take(), &outcome) {
            (Some(_), Ok(())) => connection.commit().await,
            (Some(_), Err(_)) => connection.roll_back().await,
            (None, outcome) => connection.return_to_savepoint(SAVEPOINT, outcome.is_err()).await,
        };
        outcome.and(ended.map_err(external)).and(session.show_schemas())
    }
}

impl Drop for Whole {
    fn drop(&mut self) {
        // Its writer, if it had one, has gone before it, so this does not wait.
        let _rolled_back =
            self.0.take().map(|session| futures::FutureExt::now_or_never(session.connection.roll_back()));
    }
}
