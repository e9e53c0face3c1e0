//! What a connection keeps between messages: parsed statements, and those that are bound or partly read.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use merged_index_storage::Catalog;

use super::command::Command;
use super::results::{Columns, Formats, Rows};

pub enum Outcome {
    /// With its tag.
    Done(String),
    Rows(Box<Rows>),
}

pub struct Statement {
    pub(super) sql: String,
    pub(super) command: Command,
    pub(super) parameters: Vec<u32>,
    /// Once the client has been told of them, its rows must have these types.
    pub(super) described: RefCell<Option<Columns>>,
}

#[derive(Default)]
pub struct Portal {
    /// `None` for a cursor.
    pub statement: Option<Rc<Statement>>,
    pub values: Vec<ScalarValue>,
    pub formats: Formats,
    /// `None` until it has begun.
    pub outcome: Option<Outcome>,
    /// Whether it outlasts its transaction.
    pub is_held: bool,
}

/// The types that planning gives the parameters and the result of each text, in one catalog.
#[derive(Default)]
pub struct Signatures(pub Option<Arc<Catalog>>, pub HashMap<String, Signature>);

pub(super) type Signature = (Vec<Option<u32>>, Option<Columns>);
