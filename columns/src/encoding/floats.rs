//! Floats that are short decimals, such as prices, as integers over a power of ten.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float32Array, Float64Array};
use arrow::buffer::NullBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};

use super::integers;
use super::wire::Reader;
use crate::error::{Error, Result};

const POWERS_OF_TEN: [f64; 8] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];

/// Returns false, having written nothing, unless every value comes back bit for bit.
pub(super) fn encode(column: &ArrayRef, out: &mut Vec<u8>) -> Result<bool> {
    let single = match column.data_type() {
        DataType::Float32 => true,
        DataType::Float64 => false,
        _ => return Ok(false),
    };
    let doubles = cast(column, &DataType::Float64)?;
    for (exponent, power) in POWERS_OF_TEN.iter().enumerate() {
        let scaled = doubles.as_primitive::<Float64Type>().iter().map(|value| {
            let value = value.unwrap_or_default();
            let scaled = (value * power).round() as i64;
            let restored = scaled as f64 / power;
            let restored = if single { f64::from(restored as f32) } else { restored };
            (restored.to_bits() == value.to_bits()).then_some(scaled)
        });
        if let Some(scaled) = scaled.collect::<Option<Vec<_>>>() {
            out.push(exponent as u8);
            return Ok(integers::encode(&scaled, out));
        }
    }
    Ok(false)
}

pub(super) fn decode(
    input: &mut Reader,
    data_type: &DataType,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let power = POWERS_OF_TEN.get(usize::from(input.byte()?)).ok_or_else(|| Error::malformed("exponent"))?;
    let values = integers::decode::<i64>(input, rows)?.into_iter().map(|scaled| scaled as f64 / power);
    Ok(match data_type {
        DataType::Float32 => Arc::new(Float32Array::new(values.map(|value| value as f32).collect(), nulls)),
        _ => Arc::new(Float64Array::new(values.collect(), nulls)),
    })
}
