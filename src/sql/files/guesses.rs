//! The files of a load that are read once, on a guess from their first rows.
//!
//! The reading checks the guess, and ends in an error if it was wrong. The statement is then run again
//! after a survey of all the rows, so its result is the same either way.

use std::sync::Arc;

use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use merged_index_import::Survey;
use merged_index_provider::provider_of;
use parking_lot::Mutex;

use super::table::FileTable;

#[derive(Clone, Default)]
pub struct Guesses(Arc<Mutex<Vec<Arc<Survey>>>>);

impl Guesses {
    pub fn add(&self, survey: &Arc<Survey>) {
        self.0.lock().push(survey.clone());
    }

    /// The notes on the files, or `None` if any guess is wrong or unchecked.
    pub fn notes_if_right(self) -> Option<Vec<String>> {
        let surveys = self.0.lock();
        Some(surveys.iter().map(|survey| survey.notes_if_right()).collect::<Option<Vec<_>>>()?.concat())
    }
}

/// Whether the plan is sure to read its one file to the end.
pub fn reads_all_rows(plan: &LogicalPlan) -> bool {
    use LogicalPlan::*;
    match plan {
        Dml(_) | Ddl(DdlStatement::CreateMemoryTable(_)) | Projection(_) | SubqueryAlias(_) => {
            plan.inputs().into_iter().all(reads_all_rows)
        }
        TableScan(scan) => provider_of::<FileTable>(&*scan.source).is_some(),
        _ => false,
    }
}
