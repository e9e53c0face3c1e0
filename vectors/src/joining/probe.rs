//! The pairs of one probing batch, a bounded number at a time.

use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::common::Result;
use merged_index_columns::arrays::mapped;

use crate::integers::gathered;
use crate::masks::{count_set, mask_of, set_rows};
use crate::rows::Rows;
use crate::vector::RowNumbers;

/// Held rows are numbered from one here, and zero is none.
pub struct Probe<'a> {
    next: &'a [u32],
    /// For each probing row, its next partner.
    partners: Vec<u32>,
    /// The probing rows before this one have had all their pairs.
    settled: usize,
}

/// Pairs of rows, in the order of the probing ones.
pub struct Matches {
    pub held: RowNumbers,
    /// `None` for each row of the batch, once.
    probing: Option<RowNumbers>,
    /// The pairs that have no held row.
    padding: Option<NullBuffer>,
}

impl<'a> Probe<'a> {
    pub(super) fn new(next: &'a [u32], partners: Vec<u32>) -> Self {
        Self { next, partners, settled: 0 }
    }

    /// The probing rows that have a partner. No pairs may have been taken.
    pub fn found(&self) -> BooleanBuffer {
        mask_of(&self.partners, |partner| partner != 0)
    }

    /// The first partner of each probing row that has one. No pairs may have been taken.
    pub fn first_partners(&self) -> impl Iterator<Item = u32> {
        self.partners.iter().filter_map(|partner| partner.checked_sub(1))
    }

    pub fn settled_rows(&self) -> usize {
        self.settled
    }

    /// At most `limit` pairs, or one for each probing row.
    pub fn next(&mut self, limit: usize) -> Option<Matches> {
        if self.settled == self.partners.len() {
            return None;
        }
        if self.next.is_empty() {
            self.settled = self.partners.len();
            let found = self.found();
            let probing = (count_set(&found) < found.len()).then(|| RowNumbers::from(set_rows(&found)));
            let held = match &probing {
                Some(rows) => mapped(rows, |row| self.partners[row as usize] - 1),
                None => mapped(&self.partners, |partner| partner - 1),
            };
            return Some(Matches { held: held.into(), probing, padding: None });
        }
        let (mut held, mut probing) = (Vec::new(), Vec::new());
        while let Some(partner) = self.partners.get_mut(self.settled) {
            while *partner != 0 && held.len() < limit {
                held.push(*partner - 1);
                probing.push(self.settled as u32);
                *partner = self.next[*partner as usize - 1];
            }
            if *partner != 0 {
                break;
            }
            self.settled += 1;
        }
        Some(Matches { held: held.into(), probing: Some(probing.into()), padding: None })
    }
}

impl Matches {
    pub fn len(&self) -> usize {
        self.held.len()
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub fn probing_rows(&self) -> impl Iterator<Item = u32> {
        (0..self.len()).map(|pair| self.probing.as_ref().map_or(pair as u32, |rows| rows[pair]))
    }

    pub fn retain(&mut self, kept: &BooleanBuffer) {
        let pairs = set_rows(kept);
        self.held = gathered(&self.held, &pairs).into();
        self.probing = Some(self.probing.as_ref().map(|rows| gathered(rows, &pairs)).unwrap_or(pairs).into());
    }

    /// Adds the ascending probing rows `alone`, each in its place.
    pub fn pad(&mut self, alone: &[u32]) {
        if alone.is_empty() {
            return;
        }
        let count = self.len() + alone.len();
        let (mut held, mut probing, mut is_paired) = (vec![0; count], vec![0; count], vec![false; count]);
        let mut passed = 0;
        for (pair, (row, &partner)) in self.probing_rows().zip(self.held.iter()).enumerate() {
            while alone.get(passed).is_some_and(|&lone| lone < row) {
                probing[pair + passed] = alone[passed];
                passed += 1;
            }
            (held[pair + passed], probing[pair + passed], is_paired[pair + passed]) = (partner, row, true);
        }
        probing[self.len() + passed..].copy_from_slice(&alone[passed..]);
        let padding = Some(mask_of(&is_paired, |is_paired| is_paired).into());
        *self = Self { held: held.into(), probing: Some(probing.into()), padding };
    }

    /// The columns of the held rows, and those of the probing ones.
    pub fn pick(&self, held: &Rows, probing: &Rows) -> Result<[Rows; 2]> {
        let held = match &self.padding {
            Some(nulls) => held.pick_padded(&self.held, nulls)?,
            None => held.pick(&self.held),
        };
        Ok([held, self.probing.as_ref().map_or_else(|| probing.clone(), |rows| probing.pick(rows))])
    }
}
