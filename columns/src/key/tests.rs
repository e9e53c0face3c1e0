//! Keys against Arrow's own row format, and sets of ranges against sets of numbers.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int32Array, StringArray};
use arrow::compute::SortOptions;
use arrow::datatypes::DataType::{self, *};
use arrow::row::{RowConverter, SortField};
use rand::prelude::*;

use super::*;
use crate::samples::{KEY_TYPES, column};

const ROWS: usize = 24;

fn key_columns(random: &mut StdRng) -> (Vec<DataType>, Vec<ArrayRef>) {
    let count = random.random_range(1..=3);
    let types: Vec<_> = KEY_TYPES.choose_multiple(random, count).cloned().collect();
    let columns = types.iter().map(|kind| column(random, kind, ROWS)).collect();
    (types, columns)
}

fn number(value: i32) -> Vec<u8> {
    encode_key(&[Arc::new(Int32Array::from(vec![value])) as ArrayRef], 0).unwrap()
}

#[test]
fn the_bytes_are_those_of_the_format() {
    assert_eq!(number(10), [1, 0x80, 0, 0, 10]);
    let text = [Arc::new(StringArray::from(vec![Some("a\0"), None])) as ArrayRef];
    assert_eq!(encode_key(&text, 0).unwrap(), [1, b'a', 0, 0xFF, 0, 1]);
    assert_eq!(encode_key(&text, 1).unwrap(), [2]);
    let zeros = [Arc::new(Float64Array::from(vec![0.0, -0.0])) as ArrayRef];
    assert_eq!(encode_key(&zeros, 0).unwrap(), encode_key(&zeros, 1).unwrap());
}

#[test]
fn keys_sort_as_their_values_do() {
    let mut random = StdRng::seed_from_u64(1);
    for _ in 0..300 {
        let (types, columns) = key_columns(&mut random);
        let nulls_last = SortOptions { descending: false, nulls_first: false };
        let fields = types.iter().map(|kind| SortField::new_with_options(kind.clone(), nulls_last));
        let plain: Vec<_> = columns.iter().map(normalize).collect();
        let expected = RowConverter::new(fields.collect()).unwrap().convert_columns(&plain).unwrap();
        let (keys, order) = (encode_keys(&columns).unwrap(), RowOrder::new(&columns, &columns).unwrap());
        for (a, b) in (0..ROWS).flat_map(|a| (0..ROWS).map(move |b| (a, b))) {
            let expected = expected.row(a).cmp(&expected.row(b));
            assert_eq!((keys.value(a).cmp(keys.value(b)), order.compare(a, b)), (expected, expected), "{types:?}");
        }
    }
}

#[test]
fn keys_give_their_values_back_and_say_where_they_end() {
    let mut random = StdRng::seed_from_u64(2);
    for _ in 0..300 {
        let (types, columns) = key_columns(&mut random);
        let encoder = RowEncoder::exact(&columns).unwrap();
        let keys: Vec<_> = (0..ROWS).map(|row| encoder.encode(row)).collect();
        assert_eq!(decode_keys(&types, keys.iter().map(Vec::as_slice)).unwrap(), columns);
        let followed = [&keys[0][..], &[7, 0, 1]].concat();
        assert_eq!(skip_values(&types, &mut &followed[..]).unwrap(), keys[0]);
        assert!((0..keys[0].len()).all(|length| skip_values(&types, &mut &keys[0][..length]).is_err()));
    }
}

#[test]
fn a_seek_finds_what_a_linear_search_does() {
    let mut random = StdRng::seed_from_u64(3);
    for count in 0..80 {
        let sorted: Vec<i32> = (0..200).filter(|_| random.random_bool(0.4)).take(count).collect();
        let [left, right] =
            [sorted.clone(), (0..200).collect()].map(|all| [Arc::new(Int32Array::from(all)) as ArrayRef]);
        let (order, start) = (RowOrder::new(&left, &right).unwrap(), random.random_range(0..=sorted.len()));
        for wanted in 0..200 {
            let row = (start..sorted.len()).find(|&row| sorted[row] >= wanted).unwrap_or(sorted.len());
            assert_eq!(order.seek(start..sorted.len(), wanted as usize), (row, sorted.get(row) == Some(&wanted)));
        }
    }
}

#[test]
fn ranges_unite_and_intersect_as_sets_do() {
    let mut random = StdRng::seed_from_u64(4);
    let mut draw = || -> (KeyRanges, BTreeSet<i32>) {
        let spans: Vec<_> = (0..random.random_range(0..5))
            .map(|_| (random.random_range(-20..20), random.random_range(-2..8)))
            .map(|(first, length)| first..=first + length)
            .collect();
        let range = |span: &std::ops::RangeInclusive<i32>| KeyRange {
            start: Position::before(&number(*span.start())),
            end: Position::after(&number(*span.end())),
        };
        (spans.iter().map(range).collect(), spans.into_iter().flatten().collect())
    };
    let held = |ranges: KeyRanges| -> BTreeSet<i32> {
        assert!(ranges.as_slice().windows(2).all(|pair| pair[0].end < pair[1].start));
        (-30..30).filter(|&value| ranges.overlaps(&KeyRange::prefix(&number(value)))).collect()
    };
    for _ in 0..200 {
        let ((first, first_set), (second, second_set)) = (draw(), draw());
        assert_eq!(held(first.union(&second)), &first_set | &second_set);
        assert_eq!(held(first.intersect(&second)), &first_set & &second_set);
    }
}

#[test]
fn a_common_key_type_holds_both_exactly() {
    assert_eq!(common_key_type(&Int32, &Int64), Some(Int64));
    assert_eq!(common_key_type(&UInt32, &Int8), Some(Int64));
    assert_eq!(common_key_type(&UInt64, &Int64), Some(Decimal128(20, 0)));
    assert_eq!(common_key_type(&Decimal128(9, 2), &Decimal128(9, 4)), Some(Decimal128(11, 4)));
    assert_eq!(common_key_type(&Int64, &Float64), None);
    assert_eq!(common_key_type(&Utf8, &Binary), None);
}
