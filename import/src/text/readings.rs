//! The evidence on a spelling that can be read in several ways: point or comma, and the order of a date.

use crate::excerpt;

/// A value, and where it is.
#[derive(Clone)]
pub struct Witness {
    pub file: String,
    pub line: u64,
    pub text: String,
}

impl Witness {
    pub fn new(file: &str, line: u64, text: &str) -> Self {
        Self { file: file.into(), line, text: excerpt(text).into() }
    }
}

#[derive(Clone)]
pub struct Readings<const WAYS: usize> {
    values: u64,
    /// For each way that has failed, how many values came before.
    failures: [Option<u64>; WAYS],
    /// For each pair of ways, a value that they read differently.
    doubts: [[Option<Witness>; WAYS]; WAYS],
}

pub enum Verdict<'a> {
    Way(usize),
    /// These ways read every value, and differ on this one.
    Doubt([usize; 2], &'a Witness),
}

impl<const WAYS: usize> Default for Readings<WAYS> {
    fn default() -> Self {
        Self { values: 0, failures: [None; WAYS], doubts: std::array::from_fn(|_| [const { None }; WAYS]) }
    }
}

impl<const WAYS: usize> Readings<WAYS> {
    pub fn note<T: PartialEq>(&mut self, readings: &[Option<T>; WAYS], witness: impl Fn() -> Witness) {
        for (way, reading) in readings.iter().enumerate() {
            let Some(reading) = reading else {
                self.failures[way].get_or_insert(self.values);
                continue;
            };
            for (doubt, other) in self.doubts[way].iter_mut().zip(readings).skip(way + 1) {
                if doubt.is_none() && other.as_ref().is_some_and(|other| other != reading) {
                    *doubt = Some(witness());
                }
            }
        }
        self.values += 1;
    }

    /// For a value that each way reads, and reads alike, unless it has failed already.
    pub fn note_plain(&mut self) {
        self.values += 1;
    }

    pub fn merge(&mut self, later: Self) {
        for (own, other) in self.failures.iter_mut().zip(later.failures) {
            *own = own.or(other.map(|before| self.values + before));
        }
        for (own, other) in self.doubts.iter_mut().flatten().zip(later.doubts.into_iter().flatten()) {
            *own = own.take().or(other);
        }
        self.values += later.values;
    }

    pub fn is_possible(&self) -> bool {
        self.failures.contains(&None)
    }

    pub fn allows(&self, way: usize) -> bool {
        self.failures[way].is_none()
    }

    /// If no way reads every value, it is the one that gets furthest, whose failure names the odd value.
    pub fn verdict(&self) -> Verdict<'_> {
        let pairs = (0..WAYS).flat_map(|way| (way + 1..WAYS).map(move |other| [way, other]));
        let mut open = pairs.filter(|pair| pair.iter().all(|&way| self.allows(way)));
        let doubt = open.find_map(|pair| Some(Verdict::Doubt(pair, self.doubts[pair[0]][pair[1]].as_ref()?)));
        let furthest = || (0..WAYS).rev().max_by_key(|&way| self.failures[way].unwrap_or(u64::MAX));
        doubt.unwrap_or_else(|| Verdict::Way(furthest().unwrap_or_default()))
    }
}
