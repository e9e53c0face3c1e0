//! `LIKE '%a%b%'`. A block's strings lie end to end, so one search passes over many that lack a piece.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, BooleanArray, ByteView, MAX_INLINE_VIEW_LEN, StringViewArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::DataType;
use memchr::memmem::Finder;

use crate::vector::{Form, Vector};

/// A search goes this far past a string that is followed by the next.
const SEARCHED_AHEAD: usize = 4096;

#[derive(Debug)]
pub(super) struct Like {
    pieces: Vec<Finder<'static>>,
}

impl Like {
    /// `None` unless the pattern is plain pieces, with `%` between and around them.
    pub fn new(pattern: &str) -> Option<Self> {
        let inner = pattern.strip_prefix('%')?.strip_suffix('%').filter(|inner| !inner.contains(['_', '\\']))?;
        let pieces = inner.split('%').filter(|piece| !piece.is_empty());
        let pieces: Vec<_> = pieces.map(|piece| Finder::new(piece).into_owned()).collect();
        (!pieces.is_empty()).then_some(Self { pieces })
    }

    pub fn test(&self, strings: &Vector) -> Option<Vector> {
        let form = match strings.form() {
            Form::Coded(codes, entries) if entries.len() < codes.len() * 2 => {
                Form::Coded(codes.clone(), Arc::new(self.test_all(entries.as_string_view_opt()?)))
            }
            _ => Form::Plain(Arc::new(self.test_all(strings.to_array().ok()?.as_string_view_opt()?))),
        };
        Some(Vector::new(&DataType::Boolean, form))
    }

    fn test_all(&self, strings: &StringViewArray) -> BooleanArray {
        let (first, views) = (&self.pieces[0], strings.views());
        // In this buffer the first piece starts nowhere in the range.
        let (mut buffer, mut clear): (u32, Range<usize>) = (0, 0..0);
        let matches = |row: usize| {
            let view = ByteView::from(views[row]);
            let (start, length) = (view.offset as usize, view.length as usize);
            if strings.is_null(row) || length < first.needle().len() {
                return false;
            }
            if view.length <= MAX_INLINE_VIEW_LEN {
                return self.has_pieces(0, strings.value(row).as_bytes());
            }
            let (bytes, last_start) =
                (&strings.data_buffers()[view.buffer_index as usize], start + length - first.needle().len());
            let is_near = view.buffer_index == buffer && (clear.start..clear.end + 256).contains(&start);
            if !is_near
                || clear.end <= last_start && (clear.end < start || !bytes[clear.end..].starts_with(first.needle()))
            {
                let end = bytes.len().min(start + length + if is_near { SEARCHED_AHEAD } else { 0 });
                let found = first.find(&bytes[start..end]).map_or(end + 1 - first.needle().len(), |at| start + at);
                (buffer, clear) = (view.buffer_index, start..found);
            }
            clear.end <= last_start && self.has_pieces(1, &bytes[clear.end + first.needle().len()..start + length])
        };
        BooleanArray::new(BooleanBuffer::collect_bool(strings.len(), matches), strings.nulls().cloned())
    }

    fn has_pieces(&self, skipped: usize, text: &[u8]) -> bool {
        let after = |rest, piece: &Finder| piece.find(rest).map(|at| &rest[at + piece.needle().len()..]);
        self.pieces[skipped..].iter().try_fold(text, after).is_some()
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::compute::kernels::comparison::like;
    use datafusion::arrow::compute::take;
    use rand::prelude::*;

    use super::*;

    fn word(random: &mut StdRng, lengths: Range<usize>) -> String {
        (0..random.random_range(lengths)).map(|_| *['a', 'b', 'c', 'é'].choose(random).unwrap()).collect()
    }

    #[test]
    fn a_piece_is_never_found_across_two_strings() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..300 {
            let pieces: Vec<_> = (0..random.random_range(1..4)).map(|_| word(&mut random, 1..5)).collect();
            let pattern = format!("%{}%", pieces.join("%"));
            let strings: StringViewArray =
                (0..80).map(|_| random.random_bool(0.9).then(|| word(&mut random, 0..40))).collect();
            let picks =
                datafusion::arrow::array::UInt32Array::from_iter_values((0..80).map(|_| random.random_range(0..80)));
            let shuffled = take(&strings, &picks, None).unwrap();
            for strings in [&strings, shuffled.as_string_view()] {
                let expected = like(strings, &StringViewArray::new_scalar(&pattern)).unwrap();
                assert_eq!(Like::new(&pattern).unwrap().test_all(strings), expected, "{pattern}");
            }
        }
    }

    #[test]
    fn other_patterns_are_declined() {
        assert!(["a%", "%a", "%a_%", "%a\\%", "%", "%%"].into_iter().all(|pattern| Like::new(pattern).is_none()));
    }
}
