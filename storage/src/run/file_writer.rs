//! Lays encoded blocks out in one file.

use merged_index_columns::{Error, Result};

use super::block_writer::EncodedBlock;
use super::{Run, RunFile};
use crate::block::{ColumnMeta, FileEntry, Footer, Location, MAX_BLOCKS, Outline, Part, Selection};
use crate::environment::{Disposal, Environment, Garbage};
use crate::files::Upload;

/// The blocks of a stripe are stored column by column, so that a scan reads long ranges.
const STRIPE_BYTES: usize = 8 << 20;

pub(super) struct FileWriter {
    id: u64,
    upload: Upload,
    /// Of what has been laid out.
    length: u64,
    sections: [SectionWriter; 2],
    disposal: Disposal,
}

#[derive(Default)]
struct SectionWriter {
    footer: Footer,
    stripe: Vec<EncodedBlock>,
    stripe_bytes: usize,
}

impl FileWriter {
    pub fn new(environment: &Environment) -> Self {
        let id = rand::random();
        Self {
            id,
            upload: Upload::new(&environment.files, &FileEntry::name_of(id)),
            length: 0,
            sections: Default::default(),
            disposal: environment.dispose_on_drop(Garbage::File(id)),
        }
    }

    /// `awaited` blocks are yet to be added, and each has at least a byte.
    pub fn is_full(&self, awaited: usize, file_bytes: usize) -> bool {
        let sum = |of: fn(&SectionWriter) -> usize| (self.sections.iter().map(of).sum::<usize>() + awaited) as u64;
        self.length + sum(|section| section.stripe_bytes) >= file_bytes as u64
            || sum(|section| section.footer.blocks.len() + section.stripe.len()) >= MAX_BLOCKS
    }

    pub async fn add(&mut self, part: Part, block: EncodedBlock) -> Result<()> {
        let section = &mut self.sections[part as usize];
        section.stripe_bytes += block.columns.iter().flat_map(|column| &column.bytes).map(Vec::len).sum::<usize>();
        section.stripe.push(block);
        if section.stripe_bytes >= STRIPE_BYTES {
            let mut bytes = Vec::new();
            section.take_stripe(self.length, &mut bytes);
            self.length += bytes.len() as u64;
            self.upload.append(bytes).await?;
        }
        Ok(())
    }

    /// Makes the file durable, and returns it as a run.
    pub async fn finish(mut self, selection: &Selection) -> Result<Run> {
        // With room for the footers, or adding them would copy the stripes.
        let stripes: usize = self.sections.iter().map(|section| section.stripe_bytes).sum();
        let mut last = Vec::with_capacity(stripes + stripes / 8);
        self.sections.iter_mut().for_each(|section| section.take_stripe(self.length, &mut last));
        let [main, lone] = self.sections.each_ref().map(|section| &section.footer);
        let footers = if lone.blocks.is_empty() { &[main][..] } else { &[main, lone] };
        let mut located = Vec::new();
        for &footer in footers {
            let bytes = postcard::to_stdvec(footer).map_err(Error::refused)?;
            located.push((Location::of(&bytes, self.length + last.len() as u64), footer));
            last.extend(bytes);
        }
        let entry = FileEntry::of(self.id, &located).expect("a file is begun for a block");
        let tables: Vec<_> = selection.members.iter().map(|selected| &*selected.table).collect();
        let outline = Outline::of(footers, &tables);
        self.upload.finish(last).await?;
        Ok(Run::new(vec![RunFile::with_disposal(self.disposal, entry, None)], outline))
    }
}

impl SectionWriter {
    /// `bytes` start at `offset` in the file.
    fn take_stripe(&mut self, offset: u64, bytes: &mut Vec<u8>) {
        if let (Some(first), true) = (self.stripe.first(), self.footer.columns.is_empty()) {
            let new = |role| ColumnMeta { role, locations: Vec::new(), null_counts: Vec::new(), bounds: Vec::new() };
            self.footer.columns = first.columns.iter().map(|column| new(column.role)).collect();
        }
        bytes.reserve_exact(std::mem::take(&mut self.stripe_bytes));
        for (place, meta) in self.footer.columns.iter_mut().enumerate() {
            for column in self.stripe.iter_mut().map(|block| &mut block.columns[place]) {
                if let Some(encoded) = column.bytes.take() {
                    meta.locations.push(Location::of(&encoded, offset + bytes.len() as u64));
                    bytes.extend(encoded);
                }
                if let Some((nulls, bounds)) = column.statistics.take() {
                    meta.null_counts.push(nulls);
                    meta.bounds.extend(bounds);
                }
            }
        }
        self.footer.blocks.extend(self.stripe.drain(..).map(|block| block.meta));
    }
}
