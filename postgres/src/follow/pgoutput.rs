//! The messages of a stream of logical replication, in version 1 of `pgoutput`: whole transactions, in order of commit.

use std::io::Result;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;

use crate::wire::{EPOCH_MICROS, Fields, malformed};

/// A position in the source's log.
pub type Lsn = u64;

pub fn parse_lsn(text: &str) -> Option<Lsn> {
    let (high, low) = text.split_once('/')?;
    Some(u64::from_str_radix(high, 16).ok()? << 32 | u64::from_str_radix(low, 16).ok()?)
}

#[derive(Clone)]
pub enum Cell {
    Null,
    /// A large value that an update has left as it was.
    Unchanged,
    Text(Bytes),
}

pub type Tuple = Vec<Cell>;

/// The form in which a table's changes will come.
pub struct Relation {
    pub oid: u32,
    pub schema: String,
    pub name: String,
    pub columns: Vec<RelationColumn>,
}

pub struct RelationColumn {
    /// Whether the old rows of changes have it.
    pub identifies: bool,
    pub name: String,
    pub type_oid: u32,
    pub modifier: i32,
}

pub enum Edit {
    Relation(Relation),
    Insert(u32, Tuple),
    /// It has no old row if the identifying columns stay the same.
    Update(u32, Option<Tuple>, Tuple),
    Delete(u32, Tuple),
    Truncate(Vec<u32>),
}

pub enum Event {
    /// With the start of its commit's record.
    Begin(Lsn, SystemTime),
    /// With the end of that record.
    Commit(Lsn),
    Edit(Edit),
    /// All that was committed before this position has been sent.
    Heartbeat {
        position: Lsn,
        wants_reply: bool,
    },
    Other,
}

pub fn parse_event(mut fields: Fields) -> Result<Event> {
    let fields = &mut fields;
    if fields.u8()? == b'k' {
        let (position, _time) = (fields.u64()?, fields.u64()?);
        return Ok(Event::Heartbeat { position, wants_reply: fields.u8()? != 0 });
    }
    let _positions_and_time: [u8; 24] = fields.array()?;
    Ok(Event::Edit(match fields.u8()? {
        b'B' => {
            let (position, micros) = (fields.u64()?, fields.u64()?.saturating_add(EPOCH_MICROS as u64));
            return Ok(Event::Begin(position, UNIX_EPOCH + Duration::from_micros(micros)));
        }
        b'C' => return fields.array::<9>().and_then(|_flags_and_start| fields.u64()).map(Event::Commit),
        b'R' => {
            let (oid, schema, name, _identity) = (fields.u32()?, fields.text()?, fields.text()?, fields.u8()?);
            let column = |own: &mut Fields| {
                let (identifies, name) = (own.u8()? & 1 == 1, own.text()?);
                Ok(RelationColumn { identifies, name, type_oid: own.u32()?, modifier: own.u32()? as i32 })
            };
            Edit::Relation(Relation { oid, schema, name, columns: fields.list(column)? })
        }
        b'I' => Edit::Insert(fields.u32()?, tuple(fields)?),
        b'D' => Edit::Delete(fields.u32()?, tuple(fields)?),
        b'U' => Edit::Update(
            fields.u32()?,
            (!fields.0.starts_with(b"N")).then(|| tuple(fields)).transpose()?,
            tuple(fields)?,
        ),
        b'T' => {
            let (count, _options) = (fields.u32()?, fields.u8()?);
            Edit::Truncate((0..count).map(|_| fields.u32()).collect::<Result<_>>()?)
        }
        // Origins, types and applications' messages change no row.
        b'O' | b'Y' | b'M' => return Ok(Event::Other),
        other => {
            return Err(malformed(format!("the source has sent a change of the unknown kind {}", char::from(other))));
        }
    }))
}

fn tuple(fields: &mut Fields) -> Result<Tuple> {
    let _old_or_new = fields.u8()?;
    fields.list(|own| match own.u8()? {
        b'n' => Ok(Cell::Null),
        b'u' => Ok(Cell::Unchanged),
        b't' => Ok(own.value()?.map_or(Cell::Null, Cell::Text)),
        _ => Err(malformed("the source has sent a value that is not text")),
    })
}
