//! Reads delimited text on all cores, in pieces that are cut where a record seems to end.
//!
//! A cut inside quotes leaves its piece with a quote that is never closed. From the first piece that
//! fails, for that or any other cause, the text is read in one stream, which gives the true result.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{BufRead, Read};
use std::sync::Arc;

use super::{Csv, Habits};
use crate::Result;
use crate::cell::Cells;
use crate::parallel::in_order;

const PIECE_BYTES: usize = 1 << 20;

#[derive(Clone)]
struct Piece {
    bytes: Arc<Vec<u8>>,
    first_line: u64,
}

struct Cutter<R> {
    text: R,
    quote: Option<u8>,
    /// Those that have been cut, and not yet taken.
    pieces: VecDeque<Piece>,
    /// What has been read after them, and its first line.
    rest: (Vec<u8>, u64),
}

impl<R: Read> Cutter<R> {
    /// `None` near the end of the text, and where no line ends for long.
    fn next(&mut self) -> Result<Option<Piece>> {
        let (bytes, line) = &mut self.rest;
        let wanted = PIECE_BYTES.saturating_sub(bytes.len());
        bytes.reserve(wanted);
        self.text.by_ref().take(wanted as u64).read_to_end(bytes)?;
        let Some(last) = memchr::memrchr(b'\n', bytes).filter(|_| bytes.len() >= PIECE_BYTES) else { return Ok(None) };
        let quotes = |bytes: &[u8]| self.quote.map_or(0, |quote| memchr::memchr_iter(quote, bytes).count());
        let (mut end, mut open) = (last, quotes(&bytes[..last]));
        while open % 2 == 1
            && let Some(earlier) = memchr::memrchr(b'\n', &bytes[..end])
        {
            (end, open) = (earlier, open - quotes(&bytes[earlier..end]));
        }
        let rest = bytes.split_off(if open % 2 == 1 { last } else { end } + 1);
        let piece = Piece { bytes: Arc::new(std::mem::replace(bytes, rest)), first_line: *line };
        let returns = memchr::memchr_iter(b'\r', &piece.bytes).filter(|&place| piece.bytes[place + 1] != b'\n');
        *line += (memchr::memchr_iter(b'\n', &piece.bytes).count() + returns.count()) as u64;
        self.pieces.push_back(piece.clone());
        Ok(Some(piece))
    }
}

impl Csv {
    /// `work` is given the rows, some at a time, and `take` what it makes of them, in order.
    pub fn read<T: Send>(
        &self,
        text: impl BufRead,
        work: impl Fn(Cells) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> Result<bool>,
    ) -> Result<Habits> {
        let quote = self.dialect.syntax.quote;
        let cutter = RefCell::new(Cutter { text, quote, pieces: VecDeque::new(), rest: (Vec::new(), 1) });
        let (mut habits, mut fault, mut goes_on) = (Habits::new(self.dialect.syntax.ending), None, true);
        // The first line's ending tells how to read the others.
        let mut most_pieces = if habits.ending.is_some() { usize::MAX } else { 1 };
        while most_pieces > 0 && goes_on && fault.is_none() && cutter.borrow().pieces.is_empty() {
            let ending = habits.ending;
            let read = |Piece { bytes, first_line }| {
                let mut made = Vec::new();
                let mut keep = |cells: Cells| work(cells).map(|own| made.push(own)).map(|()| true);
                self.read_stream(&bytes[..], first_line, ending, &mut keep).ok().map(|habits| (habits, made))
            };
            let pieces = std::iter::from_fn(|| {
                cutter.borrow_mut().next().unwrap_or_else(|cause| fault.replace(cause).and(None))
            });
            in_order(pieces.fuse().take(most_pieces), read, |outcome| {
                let Some((own, made)) = outcome else { return Ok(false) };
                cutter.borrow_mut().pieces.pop_front();
                habits.add(own);
                for own in made {
                    goes_on = goes_on && take(own)?;
                }
                Ok(goes_on)
            })?;
            most_pieces = if most_pieces == 1 && habits.ending.is_some() { usize::MAX } else { 0 };
        }
        let Cutter { text, pieces, rest: (rest, line), .. } = cutter.into_inner();
        if goes_on {
            fault.map_or(Ok(()), Err)?;
            let first_line = pieces.front().map_or(line, |piece| piece.first_line);
            let ahead: Vec<_> =
                pieces.into_iter().flat_map(|piece| Arc::unwrap_or_clone(piece.bytes)).chain(rest).collect();
            habits
                .add(self.read_stream(ahead.chain(text), first_line, habits.ending, &mut |cells| take(work(cells)?))?);
        }
        Ok(habits)
    }
}
