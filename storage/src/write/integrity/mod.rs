//! Keeps the constraints that span rows: UNIQUE and FOREIGN KEY.
//!
//! While a change is staged, a [`Watch`] notes the keys that could break one, in sorters that spill. Once it is in
//! the draft, its cascades follow as further changes. Last, each noted key is looked up in the result. So the order
//! of a statement's rows never matters, and a violation costs only the draft.

mod deferred;
mod departures;
mod key_set;
mod suspects;
mod watch;

pub(super) use deferred::Deferred;
pub(super) use departures::Departures;
pub(super) use suspects::{KeyRule, Suspects, next_distinct, validate};
pub(super) use watch::Watch;
