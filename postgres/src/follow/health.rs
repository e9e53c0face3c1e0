//! How one subscription is doing, as its worker tells it.

use std::time::{Duration, SystemTime};

use datafusion_merged_index::bindings::Status;
use parking_lot::Mutex;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum State {
    #[default]
    Connecting,
    Following,
    Copying,
    Retrying,
    Stopped,
}

#[derive(Debug, Default)]
pub struct Health(Mutex<Record>);

#[derive(Debug, Default)]
struct Record {
    state: State,
    /// When the source committed the oldest change that may be missing here.
    behind_since: Option<SystemTime>,
    has_followed: bool,
    last_error: Option<String>,
}

impl Health {
    /// All that has been read is applied.
    pub fn note_commit(&self) {
        *self.0.lock() = Record { state: State::Following, has_followed: true, ..Record::default() };
    }

    pub fn fall_behind(&self, since: SystemTime) {
        self.0.lock().behind_since = Some(since);
    }

    pub fn interrupt(&self, state: State, error: Option<String>) {
        let mut record = self.0.lock();
        record.behind_since = record.behind_since.or(record.has_followed.then(SystemTime::now));
        record.last_error = error.or(record.last_error.take());
        record.state = state;
    }

    pub fn status(&self) -> Status {
        let record = self.0.lock();
        let state = match record.state {
            State::Connecting => "connecting",
            State::Following => "following",
            State::Copying => "copying",
            State::Retrying => "retrying",
            State::Stopped => "stopped",
        };
        let lag = record.behind_since.map(|since| since.elapsed().unwrap_or_default());
        Status {
            state,
            lag: lag.or(record.has_followed.then_some(Duration::ZERO)),
            last_error: record.last_error.clone(),
        }
    }
}
