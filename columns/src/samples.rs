//! Random columns for the unit tests.

use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, BooleanArray, Decimal128Array, Float64Array, Int64Array, StringArray};
use arrow::compute::cast;
use arrow::datatypes::DataType::{self, *};
use rand::prelude::*;

/// One or more for each way in which values are encoded.
pub const KEY_TYPES: [DataType; 15] = [
    Boolean,
    Int8,
    Int16,
    Int32,
    Int64,
    UInt8,
    UInt64,
    Date64,
    Decimal128(38, 2),
    Float32,
    Float64,
    Utf8,
    Utf8View,
    Binary,
    BinaryView,
];

/// Each call draws anew how many values are NULL, how far they spread, and how often they repeat.
pub fn column(random: &mut StdRng, kind: &DataType, rows: usize) -> ArrayRef {
    let nulls = *[0.0, 0.0, 0.1, 0.9, 1.0].choose(random).unwrap();
    let different = *[1, 5, 300, u64::MAX].choose(random).unwrap();
    let seeds: Vec<_> =
        (0..rows).map(|_| (!random.random_bool(nulls)).then(|| random.random_range(0..different))).collect();
    // Equal seeds give equal values.
    let draws = seeds.iter().map(|seed| seed.map(SmallRng::seed_from_u64));
    let (shift, letters, longest) =
        (random.random_range(0..64), random.random_range(1..=8), random.random_range(1..40));
    let integer = |mut random: SmallRng| random.random::<i64>() >> shift;
    let word = |mut random: SmallRng| -> String {
        let pieces = ["a", "\0", "b", "é", "the ", "\u{10FFFF}", "\u{1}", "Z"];
        (0..random.random_range(0..=longest)).map(|_| *pieces[..letters].choose(&mut random).unwrap()).collect()
    };
    let float = |mut random: SmallRng| match random.random_range(0..letters) {
        0..5 => f64::from(random.random_range(-100_000..100_000)) / 100.0,
        5 => random.random(),
        _ => *[0.0, -0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MIN_POSITIVE].choose(&mut random).unwrap(),
    };
    let wide: ArrayRef = match kind {
        Boolean => Arc::new(draws.map(|draw| draw.map(|mut random| random.random::<bool>())).collect::<BooleanArray>()),
        Float32 | Float64 => Arc::new(draws.map(|draw| draw.map(float)).collect::<Float64Array>()),
        Utf8 | Utf8View => Arc::new(draws.map(|draw| draw.map(word)).collect::<StringArray>()),
        Binary | BinaryView => {
            let bytes =
                |random| word(random).bytes().map(|byte| if byte == b'b' { 0xFF } else { byte }).collect::<Vec<_>>();
            Arc::new(draws.map(|draw| draw.map(bytes)).collect::<BinaryArray>())
        }
        Decimal128(..) => {
            let values = draws.map(|draw| draw.map(|random| i128::from(integer(random)) << (letters * 5 - 5)));
            Arc::new(values.collect::<Decimal128Array>().with_data_type(kind.clone()))
        }
        // What the type cannot hold becomes NULL.
        _ => Arc::new(draws.map(|draw| draw.map(integer)).collect::<Int64Array>()),
    };
    cast(&wide, kind).unwrap()
}
