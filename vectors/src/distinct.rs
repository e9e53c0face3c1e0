//! Counts the values of a sample.

use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use merged_index_columns::arrays::Lane;

use crate::number_map::NumberMap;
use crate::vector::Vector;

/// How many different values the parts have, and how many runs of equal ones. Values are told apart by their hashes.
pub fn distinct_and_runs(parts: &[Vector]) -> Result<(usize, usize)> {
    let (mut seen, mut distinct, mut runs) = (NumberMap::hashed(parts.iter().map(Vector::len).sum()), 0, 0);
    for part in parts {
        let mut codes = match part.integers() {
            Some(integers) => integers.lanes.to_buffer::<i64>().iter().map(|value| value.get() as u64).collect(),
            None => create_hashes([part.to_array()?], &RandomState::default(), &mut vec![0; part.len()])?.to_vec(),
        };
        codes.dedup();
        runs += codes.len();
        distinct += codes.into_iter().filter(|&code| std::mem::replace(seen.slot(code), 1) == 0).count();
    }
    Ok((distinct, runs))
}
