//! For `ON CONFLICT`: sorts new rows into those whose unique keys are free, and those that meet a row.

use std::collections::HashSet;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::concat;
use merged_index_columns::arrays::take_all;
use merged_index_columns::key::encode_keys;
use merged_index_columns::{Error, Result};

use super::change::Change;
use crate::catalog::{ColumnId, Timing};
use crate::read::{KeyOf, Snapshot};
use crate::rows::Rows;
use crate::sort::Keyed;

pub struct Conflicts {
    snapshot: Snapshot,
    /// The keys that count, each with the values that the statement's own rows have taken.
    keys: Vec<(KeyOf, HashSet<Box<[u8]>>)>,
}

impl Change {
    /// On the primary key and the unique constraints whose names `counts`.
    pub fn conflicts(&self, counts: impl Fn(&str) -> bool) -> Result<Conflicts> {
        let (table, mut keys) = (&self.table, Vec::new());
        if !table.primary_key.is_empty() && counts(&table.name_of_primary_key()) {
            keys.push(KeyOf::columns(table, &table.primary_key, table.data_types(&table.primary_key)));
        }
        for constraint in table.constraints.iter().filter(|constraint| counts(&constraint.name)) {
            let Some(unique) = constraint.unique() else { continue };
            if constraint.timing != Timing::Immediate {
                return Err(Error::invalid(format!("ON CONFLICT cannot use {}, which is DEFERRABLE", constraint.name)));
            }
            keys.push(KeyOf::unique(table, constraint, unique));
        }
        Ok(Conflicts {
            snapshot: self.snapshot.clone(),
            keys: keys.into_iter().map(|key| (key, HashSet::new())).collect(),
        })
    }
}

impl Conflicts {
    /// Those of the admitted rows `new` that meet no stored row, and none that this has let pass before.
    pub async fn free_rows(&mut self, new: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let (rows, mut own_keys) = (Rows::new((0..new.len()).collect(), new.to_vec()), Vec::new());
        let mut is_free = vec![true; rows.len()];
        for (key, _) in &self.keys {
            let (values, has_key) = key.values(&rows, &self.snapshot)?;
            let (sought, rows_of) = distinct(&values, &has_key)?;
            let mut stored = self.snapshot.matching(key, &sought, &[]).await?;
            while let Some((places, _)) = stored.next().await? {
                places
                    .values()
                    .iter()
                    .flat_map(|&place| &rows_of[place as usize])
                    .for_each(|&row| is_free[row] = false);
            }
            own_keys.push((encode_keys(&values)?, has_key));
        }
        let mut free = Vec::new();
        for row in (0..rows.len()).filter(|&row| is_free[row]) {
            let own = || own_keys.iter().map(|(keys, has_key)| has_key.value(row).then(|| keys.value(row)));
            if self.keys.iter().zip(own()).all(|((_, taken), own)| own.is_none_or(|own| !taken.contains(own))) {
                self.keys.iter_mut().zip(own()).for_each(|((_, taken), own)| taken.extend(own.map(Box::from)));
                free.push(row as u32);
            }
        }
        take_all(new, &free.into())
    }

    /// By the first key alone: the rows of `new` that meet none, then those that do, and `columns` of the rows that they meet.
    pub async fn split(&mut self, new: &[ArrayRef], columns: &[ColumnId]) -> Result<[Vec<ArrayRef>; 3]> {
        let Some((key, taken)) = self.keys.first_mut() else { return Err(Error::invalid("ON CONFLICT names no key")) };
        let rows = Rows::new((0..new.len()).collect(), new.to_vec());
        let (values, has_key) = key.values(&rows, &self.snapshot)?;
        let (sought, rows_of) = distinct(&values, &has_key)?;
        if rows_of.iter().any(|rows| rows.len() > 1)
            || !sought.keys.iter().flatten().all(|own| taken.insert(own.into()))
        {
            return Err(Error::invalid(format!(
                "ON CONFLICT DO UPDATE would change a row of table {} more than once: two new rows have the same ({})",
                key.table.name,
                key.names()
            )));
        }
        let (mut met, mut old) = (Vec::new(), Vec::new());
        let mut stored = self.snapshot.matching(key, &sought, columns).await?;
        while let Some((places, rows)) = stored.next().await? {
            met.extend(places.values().iter().map(|&place| rows_of[place as usize][0] as u32));
            old.push(rows.columns(&key.table, columns));
        }
        let mut is_free = vec![true; rows.len()];
        met.iter().for_each(|&row| is_free[row as usize] = false);
        let free: UInt32Array = (0..rows.len() as u32).filter(|&row| is_free[row as usize]).collect();
        let joined = |column: usize| concat(&old.iter().map(|batch| &*batch[column]).collect::<Vec<_>>());
        let old = (0..old.first().map_or(0, Vec::len)).map(joined).collect::<Result<_, _>>()?;
        Ok([take_all(new, &free)?, take_all(new, &met.into())?, old])
    }
}

/// Each key once, and the rows that have it.
fn distinct(values: &[ArrayRef], has_key: &BooleanBuffer) -> Result<(Keyed, Vec<Vec<usize>>)> {
    let (keys, mut rows) = (encode_keys(values)?, Vec::from_iter(has_key.set_indices()));
    rows.sort_by_key(|&row| keys.value(row));
    let rows_of: Vec<_> = rows.chunk_by(|&a, &b| keys.value(a) == keys.value(b)).map(<[_]>::to_vec).collect();
    let columns = take_all(values, &rows_of.iter().map(|rows| rows[0] as u32).collect())?;
    Ok((Keyed { keys: encode_keys(&columns)?, columns }, rows_of))
}
