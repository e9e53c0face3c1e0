//! Writes ascending chunks as a run. Blocks are encoded, and files made durable, on other threads.

use std::collections::VecDeque;
use std::sync::Arc;

use merged_index_columns::Result;
use merged_index_columns::chunk::Chunk;

use super::Run;
use super::block_writer::{Block, BlockCutter, BlockEncoder, EncodedBlock};
use super::file_writer::FileWriter;
use crate::block::{Part, Selection};
use crate::blocking::Task;
use crate::catalog::Index;
use crate::environment::Environment;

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

    /// Before the first chunk, and only for an index's oldest run.
    pub fn set_lone_keys_apart(&mut self, index: &Index) {
        self.paired = Some(BlockCutter::new(self.environment.options.block_rows, index));
    }

    pub async fn push(&mut self, chunk: Chunk) -> Result<()> {
        let blocks = self.cutter.push(chunk)?;
        self.route(blocks).await
    }

    pub async fn finish(mut self) -> Result<Option<Run>> {
        let blocks = self.cutter.finish()?;
        self.route(blocks).await?;
        self.close_file().await?;
        self.await_closing().await?;
        Ok(Run::joined(self.closed))
    }

    async fn route(&mut self, blocks: Vec<Block>) -> Result<()> {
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
