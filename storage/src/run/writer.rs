//! Writes what a scan yields as a run.

use std::sync::Arc;

use futures::TryStreamExt;
use futures::stream::FuturesOrdered;

use super::block::{BlockCutter, EncodedBlock};
use super::footer::{ColumnMeta, Footer, Location};
use super::{Run, RunEntry};
use crate::blocking::unblock;
use crate::chunk::MemberRows;
use crate::environment::{Environment, Garbage};
use crate::error::{Error, Result};
use crate::files::Upload;
use crate::progress::Progress;
use crate::read::Scan;

/// The blocks of a stripe are stored column by column, so that a scan reads long ranges.
const STRIPE_BYTES: usize = 8 << 20;
const BLOCKS_IN_FLIGHT: usize = 3;

/// `scan` must select every column of every member. `None` if it yields nothing.
pub(crate) async fn write_run(environment: &Environment, mut scan: Scan) -> Result<Option<Arc<Run>>> {
    let id = rand::random();
    let disposal = environment.dispose_on_drop(Garbage::Run(id));
    let mut upload = Upload::new(&environment.files, &Run::file_name(id));
    let mut cutter = BlockCutter::new(environment.options.block_rows);
    let mut encoding = FuturesOrdered::new();
    let mut file = RunFile::default();
    let mut has_more = true;
    while has_more {
        let window = scan.next().await?;
        has_more = window.is_some();
        Progress::advance(window.iter().flat_map(|window| &window.chunk.members).map(MemberRows::row_count).sum());
        let blocks = match window {
            Some(window) => cutter.push(window.chunk)?,
            None => cutter.finish()?,
        };
        for block in blocks {
            let selection = scan.selection().clone();
            encoding.push_back(unblock(move || block.encode(&selection)));
        }
        while encoding.len() > if has_more { BLOCKS_IN_FLIGHT } else { 0 } {
            file.add(encoding.try_next().await?);
            if file.stripe_bytes >= STRIPE_BYTES {
                upload.append(file.take_stripe()).await?;
            }
        }
    }

    let mut last = file.take_stripe();
    if file.footer.blocks.is_empty() {
        return Ok(None);
    }
    let footer = postcard::to_stdvec(&file.footer).map_err(Error::invalid)?;
    let entry = RunEntry { id, footer: Location::of(&footer, file.length) };
    last.extend(footer);
    upload.finish(last).await?;
    Ok(Some(Arc::new(Run { entry, footer: file.footer, held: None, _disposal: Some(disposal) })))
}

#[derive(Default)]
struct RunFile {
    footer: Footer,
    length: u64,
    stripe: Vec<EncodedBlock>,
    stripe_bytes: usize,
}

impl RunFile {
    fn add(&mut self, block: Option<EncodedBlock>) {
        let columns = block.iter().flat_map(|block| &block.columns);
        self.stripe_bytes += columns.flat_map(|column| &column.bytes).map(Vec::len).sum::<usize>();
        self.stripe.extend(block);
    }

    fn take_stripe(&mut self) -> Vec<u8> {
        if let (Some(first), true) = (self.stripe.first(), self.footer.columns.is_empty()) {
            let new = |role| ColumnMeta { role, locations: Vec::new(), null_counts: Vec::new(), bounds: Vec::new() };
            self.footer.columns = first.columns.iter().map(|column| new(column.role)).collect();
        }
        let mut bytes = Vec::with_capacity(std::mem::take(&mut self.stripe_bytes));
        for (place, meta) in self.footer.columns.iter_mut().enumerate() {
            for column in self.stripe.iter_mut().map(|block| &mut block.columns[place]) {
                if let Some(encoded) = column.bytes.take() {
                    meta.locations.push(Location::of(&encoded, self.length + bytes.len() as u64));
                    bytes.extend(encoded);
                }
                if let Some((nulls, bounds)) = column.statistics.take() {
                    meta.null_counts.push(nulls);
                    meta.bounds.extend(bounds);
                }
            }
        }
        self.length += bytes.len() as u64;
        self.footer.blocks.extend(self.stripe.drain(..).map(|block| block.meta));
        bytes
    }
}
