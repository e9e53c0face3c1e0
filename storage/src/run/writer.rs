//! Writes ascending chunks as a run. Blocks are encoded, and files made durable, on other threads.

use std::collections::VecDeque;
use std::sync::Arc;

use super::block::{Block, BlockCutter, BlockEncoder, EncodedBlock};
use super::file_writer::FileWriter;
use super::{Part, Run};
use crate::blocking::Task;
use crate::chunk::{Chunk, MemberRows};
use crate::environment::Environment;
use crate::error::Result;
use crate::progress::Progress;
use crate::read::{Scan, Selection};

pub(crate) struct RunWriter {
    environment: Arc<Environment>,
    encoder: Arc<BlockEncoder>,
    cutter: BlockCutter,
    /// For the keys that have both members, where they are few. Only an index's oldest run has one,
    /// since the other runs' rows find their partners there.
    paired: Option<BlockCutter>,
    encoding: VecDeque<(Part, Task<EncodedBlock>)>,
    most_encoding: usize,
    file: Option<FileWriter>,
    closing: Option<Task<Run>>,
    closed: Vec<Run>,
}

/// `scan` must select every column of every member. `None` if it yields nothing.
pub(crate) async fn write_run(environment: &Arc<Environment>, mut scan: Scan, threads: usize) -> Result<Option<Run>> {
    let mut writer = RunWriter::new(environment, scan.selection().clone(), threads);
    writer.paired =
        (!scan.keeps_tombstones()).then(|| BlockCutter::new(environment.options.block_rows, &scan.selection().index));
    while let Some(window) = scan.next().await? {
        Progress::advance(window.chunk.members.iter().map(MemberRows::row_count).sum());
        writer.push(window.chunk).await?;
    }
    writer.finish().await
}

impl RunWriter {
    /// `selection` is of everything.
    pub fn new(environment: &Arc<Environment>, selection: Arc<Selection>, threads: usize) -> Self {
        Self {
            cutter: BlockCutter::new(environment.options.block_rows, &selection.index),
            encoder: Arc::new(BlockEncoder::new(selection)),
            paired: None,
            encoding: VecDeque::new(),
            most_encoding: threads + 2,
            file: None,
            closing: None,
            closed: Vec::new(),
            environment: environment.clone(),
        }
    }

    pub async fn push(&mut self, chunk: Chunk) -> Result<()> {
        let blocks = self.cutter.push(chunk)?;
        self.place(blocks).await
    }

    pub async fn finish(mut self) -> Result<Option<Run>> {
        let blocks = self.cutter.finish()?;
        self.place(blocks).await?;
        self.close_file().await?;
        self.await_closing().await?;
        Ok(Run::joined(self.closed))
    }

    async fn place(&mut self, blocks: Vec<Block>) -> Result<()> {
        for block in blocks {
            let file_bytes = self.environment.options.file_bytes;
            let is_full = self.file.as_ref().is_some_and(|file| file.is_full(self.encoding.len(), file_bytes));
            if is_full && !block.extent.start.splits_key() {
                self.close_file().await?;
            }
            if let Some(cutter) = &mut self.paired
                && let Some((paired, lone)) = block.parted_if_sparse()?
            {
                let blocks = cutter.push(paired)?;
                self.encode(Part::Main, blocks).await?;
                self.encode(Part::Lone, vec![lone]).await?;
            } else {
                self.flush_paired().await?;
                self.encode(Part::Main, vec![block]).await?;
            }
        }
        Ok(())
    }

    async fn flush_paired(&mut self) -> Result<()> {
        let blocks = self.paired.as_mut().map(BlockCutter::finish).transpose()?;
        self.encode(Part::Main, blocks.unwrap_or_default()).await
    }

    async fn encode(&mut self, part: Part, blocks: Vec<Block>) -> Result<()> {
        for block in blocks {
            self.file.get_or_insert_with(|| FileWriter::new(&self.environment));
            let encoder = self.encoder.clone();
            self.encoding.push_back((part, Task::blocking(move || encoder.encode(block))));
            self.await_encoding(self.most_encoding).await?;
        }
        Ok(())
    }

    async fn await_encoding(&mut self, most_left: usize) -> Result<()> {
        while self.encoding.len() > most_left
            && let (Some(file), Some((part, block))) = (&mut self.file, self.encoding.pop_front())
        {
            file.add(part, block.await?).await?;
        }
        Ok(())
    }

    async fn close_file(&mut self) -> Result<()> {
        self.flush_paired().await?;
        self.await_encoding(0).await?;
        self.await_closing().await?;
        let selection = self.encoder.selection.clone();
        self.closing = self.file.take().map(|file| Task::spawn(async move { file.finish(&selection).await }));
        Ok(())
    }

    async fn await_closing(&mut self) -> Result<()> {
        if let Some(file) = self.closing.take() {
            self.closed.push(file.await?);
        }
        Ok(())
    }
}
