//! The lines of a script. A thread reads them, so that a silent pipe holds up nothing else.

use std::io::{BufRead, BufReader, Read};

use datafusion::common::Result;
use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use tokio::sync::mpsc;

use crate::error::{invalid, refuse};

pub(super) struct Lines {
    /// Each ends with a line, or with the script.
    pieces: mpsc::Receiver<std::io::Result<Vec<u8>>>,
    piece: Vec<u8>,
    read: usize,
    /// `None` for UTF-8.
    encoding: Option<&'static Encoding>,
    /// Of the last one read.
    pub number: usize,
}

impl Lines {
    pub fn of(source: impl Read + Send + 'static) -> Self {
        let (sender, pieces) = mpsc::channel(4);
        std::thread::spawn(move || {
            let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source);
            let mut text = BufReader::with_capacity(256 << 10, decoded);
            loop {
                let piece = next_piece(&mut text);
                let is_last = !piece.as_ref().is_ok_and(|piece| !piece.is_empty());
                if sender.blocking_send(piece).is_err() || is_last {
                    return;
                }
            }
        });
        Self { pieces, piece: Vec::new(), read: 0, encoding: None, number: 0 }
    }

    /// By PostgreSQL's name.
    pub fn set_encoding(&mut self, name: &str) -> Result<()> {
        let name = name.to_lowercase().replace('_', "-");
        let label = name.replace("win", "windows-").replace("latin9", "iso-8859-15");
        self.encoding = match (&*name, Encoding::for_label(label.as_bytes())) {
            ("utf8" | "utf-8" | "unicode" | "sql-ascii", _) => None,
            (_, None) => return refuse!("cannot read the encoding {name}: make the dump with --encoding=UTF8"),
            (_, known) => known,
        };
        Ok(())
    }

    /// With its line end.
    pub async fn next(&mut self) -> Result<Option<std::borrow::Cow<'_, str>>> {
        let number = self.number + 1;
        let unreadable = |cause: &dyn std::fmt::Display| {
            invalid(format!("cannot read line {number}, which must be UTF-8 or UTF-16: {cause}"))
        };
        if self.read == self.piece.len() {
            (self.piece, self.read) =
                (self.pieces.recv().await.transpose().map_err(|cause| unreadable(&cause))?.unwrap_or_default(), 0);
        }
        let Some(line) = self.piece[self.read..].split_inclusive(|&byte| byte == b'\n').next() else { return Ok(None) };
        (self.read, self.number) = (self.read + line.len(), number);
        Ok(Some(match self.encoding {
            Some(encoding) => encoding.decode_without_bom_handling(line).0,
            None => std::str::from_utf8(line).map_err(|cause| unreadable(&cause))?.into(),
        }))
    }

    pub async fn next_text(&mut self) -> Result<Option<String>> {
        Ok(self.next().await?.map(String::from))
    }
}

/// What has arrived, as far as its last whole line. It waits only for a first one.
fn next_piece(text: &mut impl BufRead) -> std::io::Result<Vec<u8>> {
    let mut piece = Vec::new();
    loop {
        let arrived = text.fill_buf()?;
        let end = arrived.iter().rposition(|&byte| byte == b'\n').map(|last| last + 1);
        let taken = end.unwrap_or(arrived.len());
        piece.extend_from_slice(&arrived[..taken]);
        text.consume(taken);
        if end.is_some() || taken == 0 {
            return Ok(piece);
        }
    }
}
