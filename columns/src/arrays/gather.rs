//! Building one array out of pieces of others.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, MAX_INLINE_VIEW_LEN, MutableArrayData, StringViewArray, UInt32Array, make_array,
};
use arrow::buffer::MutableBuffer;
use arrow::compute::{concat, interleave, take};

use super::narrow::in_one_form;
use super::{Lanes, coded_array, codes_of, number_array, number_bytes};
use crate::error::Result;

/// A list of row ranges, each from one of two arrays.
#[derive(Default)]
pub struct Segments {
    ranges: Vec<(usize, Range<usize>)>,
    rows: usize,
}

impl Segments {
    pub fn push(&mut self, source: usize, range: Range<usize>) {
        if range.is_empty() {
            return;
        }
        self.rows += range.len();
        match self.ranges.last_mut() {
            Some((last_source, last)) if *last_source == source && last.end == range.start => last.end = range.end,
            _ => self.ranges.push((source, range)),
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Either source may be in a narrow form.
    pub fn gather(&self, sources: [&ArrayRef; 2]) -> Result<ArrayRef> {
        if let [(source, range)] = &self.ranges[..] {
            return Ok(sources[*source].slice(range.start, range.len()));
        }
        if sources[0].data_type() != sources[1].data_type() || codes_of(sources[0]).is_some() {
            let ([first, second], entries) = in_one_form(sources[0], sources[1])?;
            let gathered = self.gather([&first, &second])?;
            return entries
                .zip(Lanes::of(&gathered))
                .map_or(Ok(gathered), |(entries, codes)| coded_array(codes, entries));
        }
        if let Some(width) = sources[0].data_type().primitive_width()
            && sources.iter().all(|source| source.null_count() == 0)
        {
            let (bytes, mut gathered) =
                (sources.map(|source| number_bytes(source)), MutableBuffer::new(self.rows * width));
            for (source, range) in &self.ranges {
                gathered.extend_from_slice(&bytes[*source][range.start * width..range.end * width]);
            }
            return number_array(sources[0].data_type(), gathered.into(), None);
        }
        if let [Some(first), Some(second)] =
            sources.map(|source| source.as_string_view_opt().filter(|own| own.null_count() == 0))
        {
            return Ok(Arc::new(self.gather_views([first, second])));
        }
        let data = sources.map(|source| source.to_data());
        let mut gathered = MutableArrayData::new(data.iter().collect(), false, self.rows);
        for (source, range) in &self.ranges {
            gathered.try_extend(*source, range.start, range.end)?;
        }
        Ok(make_array(gathered.freeze()))
    }

    /// Only the second array's views need a change, and that one has few.
    fn gather_views(&self, sources: [&StringViewArray; 2]) -> StringViewArray {
        let (mut views, shift) = (Vec::with_capacity(self.rows), (sources[0].data_buffers().len() as u128) << 64);
        for (source, range) in &self.ranges {
            let own = &sources[*source].views()[range.clone()];
            match source {
                0 => views.extend_from_slice(own),
                _ => views.extend(
                    own.iter().map(|&view| if view as u32 > MAX_INLINE_VIEW_LEN { view + shift } else { view }),
                ),
            }
        }
        let buffers = sources.map(|source| source.data_buffers()).concat();
        // SAFETY: each view is of a valid array, and points to the same buffer as it did there.
        unsafe { StringViewArray::new_unchecked(views.into(), buffers, None) }
    }

    pub fn gather_all(&self, first: &[ArrayRef], second: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        first.iter().zip(second).map(|(first, second)| self.gather([first, second])).collect()
    }
}

/// Number `i` once for each row in `offsets[i]..offsets[i + 1]`.
pub fn repeat_indices(offsets: &[u32]) -> Vec<u32> {
    const STRIDE: usize = 8;
    let base = offsets[0];
    let rows = (offsets[offsets.len() - 1] - base) as usize;
    let mut indices = vec![0; rows + STRIDE];
    if rows < offsets.len() {
        // Mostly one row or none. Each row's number is the count of the groups that end at or before it.
        offsets[1..].iter().zip(1..).for_each(|(&end, next)| indices[(end - base) as usize] = next);
        indices.truncate(rows);
        let mut last = 0;
        for index in &mut indices {
            last = last.max(*index);
            *index = last;
        }
        return indices;
    }
    for (group, bounds) in offsets.windows(2).enumerate() {
        let (start, end) = ((bounds[0] - base) as usize, (bounds[1] - base) as usize);
        // A fixed-size write has no branch to mispredict. The next group overwrites the excess.
        indices[start..start + STRIDE].fill(group as u32);
        if end > start + STRIDE {
            indices[start..end].fill(group as u32);
        }
    }
    indices.truncate(rows);
    indices
}

pub fn take_all(columns: &[ArrayRef], rows: &UInt32Array) -> Result<Vec<ArrayRef>> {
    columns.iter().map(|column| Ok(take(column, rows, None)?)).collect()
}

pub fn concat_arrays<'a>(arrays: impl Iterator<Item = &'a ArrayRef>) -> Result<ArrayRef> {
    Ok(concat(&arrays.map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?)
}

pub fn interleave_arrays<'a>(arrays: impl Iterator<Item = &'a ArrayRef>, picks: &[(usize, usize)]) -> Result<ArrayRef> {
    Ok(interleave(&arrays.map(AsRef::as_ref).collect::<Vec<&dyn Array>>(), picks)?)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::arrays::widened;
    use crate::encoding::{decode_narrow, encode_column};
    use crate::samples::{KEY_TYPES, column};

    #[test]
    fn segments_of_plain_and_narrow_arrays_gather_as_arrow_does() {
        let mut random = StdRng::seed_from_u64(1);
        for kind in KEY_TYPES.iter().cycle().take(600) {
            let plain = [(); 2].map(|()| column(&mut random, kind, 50));
            let given = plain.clone().map(|values| match random.random() {
                true => decode_narrow(&encode_column(&values).unwrap(), kind).unwrap(),
                false => values,
            });
            let (mut segments, mut picks) = (Segments::default(), Vec::new());
            for _ in 0..random.random_range(1..8) {
                let (source, start) = (random.random_range(0..2), random.random_range(0..40));
                let rows = start..start + random.random_range(1..10);
                picks.extend(rows.clone().map(|row| (source, row)));
                segments.push(source, rows);
            }
            let gathered = widened(&segments.gather(given.each_ref()).unwrap(), kind).unwrap();
            assert_eq!(&gathered, &interleave_arrays(plain.iter(), &picks).unwrap());
        }
    }

    #[test]
    fn each_group_is_named_once_for_each_of_its_rows() {
        let mut random = StdRng::seed_from_u64(2);
        for largest in [1, 2, 9, 30].repeat(50) {
            let sizes: Vec<u32> = (0..random.random_range(0..40)).map(|_| random.random_range(0..=largest)).collect();
            let base = random.random_range(0..3);
            let offsets: Vec<u32> = (0..=sizes.len()).map(|end| base + sizes[..end].iter().sum::<u32>()).collect();
            let expected: Vec<u32> =
                sizes.iter().zip(0..).flat_map(|(&size, group)| vec![group; size as usize]).collect();
            assert_eq!(repeat_indices(&offsets), expected);
        }
    }
}
