//! The checks that wait for the commit.

use std::collections::BTreeMap;

use merged_index_columns::{Error, Result};

use super::suspects::{KeyRule, Suspects};
use crate::catalog::{Constraint, Timing};
use crate::read::Snapshot;

/// A copy is cheap.
#[derive(Clone, Default)]
pub struct Deferred {
    waiting: imbl::Vector<Suspects>,
    /// What `SET CONSTRAINTS` has said of all of them, and since then of some.
    all: Option<bool>,
    named: BTreeMap<String, bool>,
}

impl Deferred {
    fn defers(&self, constraint: &Constraint) -> bool {
        let asked = self.named.get(&constraint.name).copied().or(self.all);
        constraint.timing != Timing::Immediate && asked.unwrap_or(constraint.timing == Timing::Deferred)
    }

    /// Whether it keeps them for later.
    pub(crate) fn takes(&mut self, suspects: &Suspects) -> bool {
        let is_deferred = self.defers(&suspects.rule.constraint);
        self.waiting.extend(is_deferred.then(|| suspects.clone()));
        is_deferred
    }

    /// If a check fails, nothing has changed.
    pub async fn set(&mut self, names: &[String], is_deferred: bool, snapshot: &Snapshot) -> Result<()> {
        let all = || snapshot.catalog().tables().iter().flat_map(|table| &table.constraints);
        let can_wait = |name: &&String| all().any(|own| own.name == **name && own.timing != Timing::Immediate);
        if let Some(name) = names.iter().find(|name| !can_wait(name)) {
            return Err(Error::invalid(format!("there is no DEFERRABLE constraint {name}")));
        }
        let mut deferred = self.clone();
        if names.is_empty() {
            (deferred.all, deferred.named) = (Some(is_deferred), BTreeMap::new());
        }
        deferred.named.extend(names.iter().map(|name| (name.clone(), is_deferred)));
        for suspects in std::mem::take(&mut deferred.waiting) {
            if !deferred.takes(&suspects) {
                check_now(suspects, snapshot).await?;
            }
        }
        *self = deferred;
        Ok(())
    }

    pub async fn check(&mut self, snapshot: &Snapshot) -> Result<()> {
        for suspects in self.waiting.clone() {
            Box::pin(check_now(suspects, snapshot)).await?;
        }
        self.waiting.clear();
        Ok(())
    }
}

/// The constraint may have been dropped since, and its tables may have more columns.
async fn check_now(suspects: Suspects, snapshot: &Snapshot) -> Result<()> {
    let KeyRule { constraint, own, .. } = &*suspects.rule;
    let table = snapshot.catalog().table_by_id(own.table.id).filter(|own| own.constraints.contains(constraint));
    match table.map(|table| KeyRule::of(snapshot, table, constraint)).transpose()?.flatten() {
        Some(rule) => Suspects { rule: rule.into(), ..suspects }.check(snapshot).await,
        None => Ok(()),
    }
}
