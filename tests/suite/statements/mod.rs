//! Small statements: the direct path, its cache, and transactions of many writers.

mod cache;
mod model;
mod transactions;
mod values;

use datafusion::common::{Result, ScalarValue};
use datafusion_merged_index::{Output, Session, bindings, violation};

use crate::fixture::lines;

/// All that a caller can tell of a statement.
#[derive(Debug, PartialEq)]
enum Seen {
    Done {
        columns: Vec<String>,
        rows: Vec<String>,
        changed: Option<u64>,
    },
    /// With the kind of any constraint that it breaks.
    Refused(Option<datafusion_merged_index::ConstraintKind>),
}

async fn seen(outcome: Result<Output>) -> Seen {
    let done = async {
        let output = outcome?;
        let fields = output.schema().iter().flat_map(|schema| schema.fields().iter().cloned()).collect::<Vec<_>>();
        let columns = fields.iter().map(|own| format!("{} {}", own.name(), own.data_type())).collect();
        let changed = output.rows_changed();
        Result::<_>::Ok(Seen::Done { columns, changed, rows: lines(&output.collect().await?) })
    };
    done.await.unwrap_or_else(|error| Seen::Refused(violation(&error).map(|own| own.kind)))
}

/// With whether it ran without a plan.
async fn seen_directly(session: &Session, sql: &str, values: &[ScalarValue]) -> (Seen, bool) {
    match bindings::execute_directly(session, sql, values).await.transpose() {
        Some(outcome) => (seen(outcome).await, true),
        None => (seen(session.execute(sql, values).await).await, false),
    }
}

async fn rows(session: &Session, sql: &str, values: &[ScalarValue]) -> Vec<String> {
    let output = session.execute(sql, values).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
    lines(&output.collect().await.unwrap())
}
