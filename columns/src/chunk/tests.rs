//! Chunks against an ordered map of their entries.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{BooleanArray, Int32Array};
use arrow::datatypes::Int32Type;
use rand::prelude::*;

use super::*;
use crate::key::{KeyRange, Position, encode_key};

/// By key, member and identity. `None` is a tombstone.
type Entries = BTreeMap<(i32, usize, i32), Option<i32>>;

fn entries(random: &mut StdRng) -> Entries {
    let count = random.random_range(1..60);
    let entry = |_| {
        let position = (random.random_range(0..15), random.random_range(0..2), random.random_range(0..5));
        (position, random.random_bool(0.8).then(|| random.random()))
    };
    (0..count).map(entry).collect()
}

fn integers(values: impl IntoIterator<Item = i32>) -> Vec<ArrayRef> {
    vec![Arc::new(Int32Array::from_iter_values(values))]
}

fn chunk_of(entries: &Entries) -> Chunk {
    let mut keys: Vec<_> = entries.keys().map(|position| position.0).collect();
    keys.dedup();
    let rows_of = |member| {
        let own: Vec<_> = entries.iter().filter(|(position, _)| position.1 == member).collect();
        let ends = keys.iter().map(|key| own.iter().filter(|(position, _)| position.0 <= *key).count() as u32);
        MemberRows {
            offsets: [0].into_iter().chain(ends).collect(),
            columns: integers(own.iter().map(|(_, value)| value.unwrap_or_default())),
            member,
            identity: integers(own.iter().map(|(position, _)| position.2)),
            deleted: Some(Arc::new(own.iter().map(|(_, value)| Some(value.is_none())).collect::<BooleanArray>())),
        }
    };
    Chunk { members: (0..2).map(rows_of).collect(), keys: integers(keys.clone()) }
}

/// In the chunk's own order.
fn listed(chunk: &Chunk) -> Vec<((i32, usize, i32), Option<i32>)> {
    let at = |columns: &[ArrayRef], row| columns[0].as_primitive::<Int32Type>().value(row);
    let mut list = Vec::new();
    for key in 0..chunk.key_count() {
        for (rows, row) in chunk.members.iter().flat_map(|rows| rows.rows_of(key).map(move |row| (rows, row))) {
            let value = (!rows.deleted_flags().as_boolean().value(row)).then(|| at(&rows.columns, row));
            list.push(((at(&chunk.keys, key), rows.member, at(&rows.identity, row)), value));
        }
    }
    list
}

#[test]
fn newer_entries_replace_older_ones() {
    let mut random = StdRng::seed_from_u64(1);
    for _ in 0..500 {
        let (older, newer, tombstones) = (entries(&mut random), entries(&mut random), random.random());
        let merged = merge(&chunk_of(&older), &chunk_of(&newer), Keep { tombstones, identity: true }).unwrap();
        let merged = if tombstones { merged } else { merged.without_tombstones().unwrap() };
        let mut expected: Entries = older.into_iter().chain(newer).collect();
        expected.retain(|_, value| tombstones || value.is_some());
        assert_eq!(listed(&merged), Vec::from_iter(expected));
    }
}

#[test]
fn a_chunk_can_be_cut_anywhere_and_joined_again() {
    let mut random = StdRng::seed_from_u64(2);
    let bytes = |value| encode_key(&integers([value]), 0).unwrap();
    for _ in 0..500 {
        let all = entries(&mut random);
        let (chunk, cut) = (chunk_of(&all), entries(&mut random).into_keys().choose(&mut random).unwrap());
        let position = Position { key: bytes(cut.0), within_key: [vec![cut.1 as u8], bytes(cut.2)].concat() };
        let halves =
            [KeyRange { end: position.clone(), ..KeyRange::all() }, KeyRange { start: position, ..KeyRange::all() }];
        let halves = halves.map(|range| Seeker::new(&chunk).unwrap().slice(&range).unwrap());
        assert_eq!(listed(&halves[0]), Vec::from_iter(all.clone().into_iter().filter(|entry| entry.0 < cut)));
        let whole = Chunk::concat(&halves).unwrap();
        assert_eq!((whole.key_count(), listed(&whole)), (chunk.key_count(), Vec::from_iter(all)));
    }
}

#[test]
fn chosen_keys_keep_their_rows() {
    let mut random = StdRng::seed_from_u64(3);
    for _ in 0..300 {
        let (mut all, divisor) = (entries(&mut random), random.random_range(1..4));
        let chunk = chunk_of(&all);
        let chosen = chunk.keys[0].as_primitive::<Int32Type>().values().iter().map(|key| key % divisor == 0).collect();
        all.retain(|position, _| position.0 % divisor == 0);
        assert_eq!(listed(&chunk.only_keys(&chosen).unwrap()), Vec::from_iter(all));
    }
}
