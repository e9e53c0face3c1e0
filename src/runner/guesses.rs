//! The files of a load that are read once, on a guess from their first rows.
//!
//! The reading checks the guess, and ends in an error if it was wrong. The statement is then run again
//! after a survey of all the rows, so its result is the same either way.

use std::sync::Arc;

use merged_index_import::Survey;
use parking_lot::Mutex;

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
