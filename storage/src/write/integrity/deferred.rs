//! The checks that wait for the commit.

use std::collections::BTreeMap;

use super::suspects::{KeyRule, Suspects};
use crate::catalog::{Constraint, Timing};
use crate::error::{Error, Result};
use crate::write::Transaction;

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
    pub(super) fn takes(&mut self, suspects: &Suspects) -> bool {
        let is_deferred = self.defers(&suspects.rule.constraint);
        self.waiting.extend(is_deferred.then(|| suspects.clone()));
        is_deferred
    }
}

impl Transaction {
    /// With no names, it speaks of all that can be deferred. Those that no longer wait are checked now.
    pub async fn set_deferred(&mut self, names: &[String], is_deferred: bool) -> Result<()> {
        let all = || self.snapshot().catalog().tables().iter().flat_map(|table| &table.constraints);
        let can_wait = |name: &&String| all().any(|own| own.name == **name && own.timing != Timing::Immediate);
        if let Some(name) = names.iter().find(|name| !can_wait(name)) {
            return Err(Error::invalid(format!("there is no DEFERRABLE constraint {name}")));
        }
        let mut deferred = self.draft.deferred.clone();
        if names.is_empty() {
            (deferred.all, deferred.named) = (Some(is_deferred), BTreeMap::new());
        }
        deferred.named.extend(names.iter().map(|name| (name.clone(), is_deferred)));
        for suspects in std::mem::take(&mut deferred.waiting) {
            if !deferred.takes(&suspects) {
                self.check_now(suspects).await?;
            }
        }
        self.draft.deferred = deferred;
        Ok(())
    }

    pub(crate) async fn check_deferred(&mut self) -> Result<()> {
        for suspects in self.draft.deferred.waiting.clone() {
            Box::pin(self.check_now(suspects)).await?;
        }
        self.draft.deferred.waiting.clear();
        Ok(())
    }

    /// The constraint may have been dropped since, and its tables may have more columns.
    async fn check_now(&self, suspects: Suspects) -> Result<()> {
        let KeyRule { constraint, own, .. } = &*suspects.rule;
        let table =
            self.snapshot().catalog().table_by_id(own.table.id).filter(|own| own.constraints.contains(constraint));
        match table.map(|table| KeyRule::of(self.snapshot(), table, constraint)).transpose()?.flatten() {
            Some(rule) => Suspects { rule: rule.into(), ..suspects }.check(self.snapshot()).await,
            None => Ok(()),
        }
    }
}
