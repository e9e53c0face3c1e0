//! The extended protocol: statements that are parsed, bound to values, described and run in separate messages.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion_merged_index::bindings::{self, Stop, Token};
use merged_index_pg_catalog::oids;

use super::command::Command;
use super::connection::{Block, Connection};
use super::decode::{parameter, text_of_binary};
use super::execute::{aborted, no_cursor};
use super::failure::{Failure, Result};
use super::portal::{Outcome, Portal, Signature, Signatures, Statement};
use super::results::{Columns, Formats, columns_of, put_description};
use super::types::oid_of;
use super::words::{Words, statements};
use crate::cells::utf8;
use crate::wire::{Fields, put_message};

/// Of one connection's named statements, and again of its portals.
const MAX_NAMES: usize = 10_000;
const MAX_SIGNATURES: usize = 512;

fn too_many(what: &str) -> Failure {
    Failure::new("54000", format!("a connection can have {MAX_NAMES} {what}"))
}

impl Connection<'_> {
    pub fn extended(&mut self, tag: u8, mut fields: Fields) -> Result<()> {
        let is_of_portal = b"DC".contains(&tag) && fields.u8()? == b'P';
        let name = fields.text()?;
        match (tag, is_of_portal) {
            (b'P', _) => self.parse(name, fields),
            (b'B', _) => self.bind(name, fields),
            (b'D', false) => self.describe_statement(&name),
            (b'D', true) => self.with_portal(name, Self::describe_portal),
            (b'E', _) => {
                let most = Some(fields.u32()? as i32).filter(|own| *own > 0).map_or(usize::MAX, |own| own as usize);
                self.with_portal(name, |own, portal| own.run_portal(portal, most))
            }
            _ => {
                if is_of_portal {
                    drop(self.portals.remove(&name))
                } else {
                    drop(self.statements.remove(&name))
                }
                self.channel.put_tag(b'3');
                Ok(())
            }
        }
    }

    fn parse(&mut self, name: String, mut fields: Fields) -> Result<()> {
        let (text, mut parameters) = (fields.raw_text()?, fields.list(Fields::u32)?);
        let sql = match statements(utf8(&text)?)[..] {
            [] => "",
            [only] => only,
            _ => return Err(Failure::new("42601", "cannot insert multiple commands into a prepared statement")),
        };
        if !name.is_empty() && self.statements.contains_key(&name) {
            return Err(Failure::new("42P05", format!("prepared statement \"{name}\" already exists")));
        }
        if self.statements.len() >= MAX_NAMES {
            return Err(too_many("prepared statements"));
        }
        let command = Command::parse(sql)?;
        let numbers = Words(sql)
            .filter(|own| own.0 == Token::Parameter)
            .filter_map(|own| own.1.strip_prefix('$')?.parse::<u16>().ok());
        let is_open = |oid: &u32| [0, oids::UNKNOWN].contains(oid);
        // Those of PREPARE are its own.
        if !Words(sql).skip_phrase("prepare") {
            parameters.resize(parameters.len().max(numbers.max().unwrap_or_default().into()), 0);
        }
        let planned = match &command {
            Command::Sql { .. } => Some(sql),
            Command::Declare { query, .. } => Some(&**query),
            _ => None,
        };
        // Some statements can be planned only with their values, and any other's error shows when it runs.
        let inferred = planned
            .filter(|_| parameters.iter().any(is_open))
            .and_then(|sql| self.signature(sql).ok())
            .unwrap_or_default()
            .0;
        for (place, oid) in parameters.iter_mut().enumerate().filter(|own| is_open(own.1)) {
            *oid = inferred.get(place).copied().flatten().unwrap_or(oids::TEXT);
        }
        self.statements
            .insert(name, Rc::new(Statement { sql: sql.into(), command, parameters, described: RefCell::default() }));
        self.channel.put_tag(b'1');
        Ok(())
    }

    fn signature(&mut self, sql: &str) -> Result<Signature> {
        let (catalog, Signatures(basis, known)) =
            (bindings::connection(&self.session).snapshot().catalog().clone(), &mut self.signatures);
        if known.len() >= MAX_SIGNATURES
            || !basis.replace(catalog.clone()).is_some_and(|own| Arc::ptr_eq(&own, &catalog))
        {
            known.clear();
        }
        if let Some(signature) = known.get(sql) {
            return Ok(signature.clone());
        }
        let prepared = self.wait(&Stop::default(), self.session.prepare(sql))?;
        let parameters = prepared.parameter_types().iter().map(|own| own.as_ref().map(oid_of)).collect();
        let signature: Signature = (parameters, prepared.schema().map(|schema| columns_of(schema, sql)));
        self.signatures.1.insert(sql.into(), signature.clone());
        Ok(signature)
    }

    fn statement(&self, name: &str) -> Result<Rc<Statement>> {
        self.statements
            .get(name)
            .cloned()
            .ok_or_else(|| Failure::new("26000", format!("prepared statement \"{name}\" does not exist")))
    }

    fn bind(&mut self, name: String, mut fields: Fields) -> Result<()> {
        let formats = |fields: &mut Fields| fields.list(|own| Ok(own.u16()? == 1)).map(Formats);
        let (statement, given, sent) =
            (self.statement(&fields.text()?)?, formats(&mut fields)?, fields.list(Fields::value)?);
        if sent.len() != statement.parameters.len() {
            let counts = (sent.len(), statement.parameters.len());
            return Err(Failure::new(
                "08P01",
                format!("{} values are bound to a statement of {} parameters", counts.0, counts.1),
            ));
        }
        let value = |(place, (bytes, &oid)): (usize, (Option<bytes::Bytes>, &u32))| match bytes {
            Some(bytes) if given.is_binary(place) => {
                parameter(Some(&text_of_binary(bytes, oid)?), oid, self.settings.zone)
            }
            bytes => parameter(bytes.as_deref().map(utf8).transpose()?, oid, self.settings.zone),
        };
        let mut values =
            sent.into_iter().zip(&statement.parameters).enumerate().map(value).collect::<Result<Vec<_>>>()?;
        // A client may declare parameters that the text does not have.
        while values.last().is_some() && !statement.sql.contains(&format!("${}", values.len())) {
            values.pop();
        }
        self.add_portal(
            name,
            Portal { statement: Some(statement), values, formats: formats(&mut fields)?, ..Portal::default() },
        )?;
        self.channel.put_tag(b'2');
        Ok(())
    }

    pub fn add_portal(&mut self, name: String, portal: Portal) -> Result<()> {
        (self.portals.len() < MAX_NAMES)
            .then(|| drop(self.portals.insert(name, portal)))
            .ok_or_else(|| too_many("portals"))
    }

    /// The portal is gone if `work` fails.
    fn with_portal(&mut self, name: String, work: impl FnOnce(&mut Self, &mut Portal) -> Result<()>) -> Result<()> {
        let mut portal = self.portals.remove(&name).ok_or_else(|| no_cursor(&name))?;
        work(self, &mut portal).map(|()| drop(self.portals.insert(name, portal)))
    }

    /// The columns of a statement that must not take effect.
    fn columns_unrun(&mut self, statement: &Statement) -> Result<Option<Columns>> {
        let Statement { sql, command, parameters, .. } = statement;
        let planned = match command {
            Command::Sql { .. } => self.signature(sql)?.1,
            Command::Fetch { cursor, .. } => match self.portals.get(cursor).map(|own| &own.outcome) {
                Some(Some(Outcome::Rows(rows))) => Some(rows.columns.clone()),
                _ => None,
            },
            _ => None,
        };
        // Only running these shows their columns.
        let is_harmless = matches!(command, Command::Show(_) | Command::Catalog(_) | Command::Sql { is_query: true });
        if planned.is_some()
            || !is_harmless
            || Words(sql).skip_phrase("select") && !matches!(command, Command::Catalog(_))
        {
            return Ok(planned);
        }
        let outcome = self.execute(command, sql, &vec![ScalarValue::Null; parameters.len()])?;
        Ok(if let Outcome::Rows(rows) = outcome { Some(rows.columns) } else { None })
    }

    fn describe_statement(&mut self, name: &str) -> Result<()> {
        let statement = self.statement(name)?;
        let columns = self.columns_unrun(&statement)?;
        put_message(&mut self.channel.output, b't', |body| {
            body.extend((statement.parameters.len() as u16).to_be_bytes());
            body.extend(statement.parameters.iter().flat_map(|oid| oid.to_be_bytes()));
        });
        self.put_columns(columns.as_ref(), &Formats::default());
        statement.described.replace(columns);
        Ok(())
    }

    fn put_columns(&mut self, columns: Option<&Columns>, formats: &Formats) {
        match columns {
            Some(columns) => put_description(&mut self.channel.output, columns, formats),
            None => self.channel.put_tag(b'n'),
        }
    }

    /// It begins the statement if that is about to run anyway, which spares a plan and gives the exact types.
    fn describe_portal(&mut self, portal: &mut Portal) -> Result<()> {
        let columns = match portal.statement.clone() {
            Some(own) if matches!(own.command, Command::Copy(_)) => None,
            Some(own) if portal.outcome.is_none() && self.channel.next_tag() != Some(b'E') => {
                self.columns_unrun(&own)?
            }
            _ => match self.begin_portal(portal)? {
                Outcome::Rows(rows) => Some(rows.columns.clone()),
                Outcome::Done(_) => None,
            },
        };
        self.put_columns(columns.as_ref(), &portal.formats);
        portal.statement.iter().for_each(|own| drop(own.described.replace(columns.clone())));
        Ok(())
    }

    fn begin_portal<'p>(&mut self, portal: &'p mut Portal) -> Result<&'p mut Outcome> {
        if let (None, Some(statement)) = (&portal.outcome, &portal.statement) {
            portal.outcome = Some(self.execute(&statement.command, &statement.sql, &portal.values)?);
        }
        portal.outcome.as_mut().ok_or_else(|| no_cursor(""))
    }

    fn run_portal(&mut self, portal: &mut Portal, most: usize) -> Result<()> {
        let (formats, described) =
            (portal.formats.clone(), portal.statement.as_ref().and_then(|own| own.described.borrow().clone()));
        let tag = match self.begin_portal(portal)? {
            Outcome::Done(tag) => Some(tag.clone()),
            Outcome::Rows(_) if self.block == Block::Failed => return Err(aborted()),
            Outcome::Rows(rows) => {
                if let Some(columns) = described.filter(|_| rows.arrays.is_empty()) {
                    rows.columns = columns;
                }
                self.control.start_statement(rows.stop.0.clone(), self.settings.statement_timeout);
                self.send_rows(rows, &formats, most)?
            }
        };
        match tag {
            Some(tag) if tag.is_empty() => self.channel.put_tag(b'I'),
            Some(tag) => self.channel.put_texts(b'C', &[&tag]),
            None => self.channel.put_tag(b's'),
        }
        Ok(())
    }
}
