//! Runs a statement with a list of values when the direct path will not, and runs one for many lists.

use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use futures::future::BoxFuture;
use merged_index_operators::external;

use super::direct::{Template, Verb};
use super::syntax::lexer::{Token, numbered, tokens};
use super::syntax::parameters::place_of;
use crate::error::refuse;
use crate::{Output, Session};

pub(crate) fn check_count(wanted: usize, given: usize) -> Result<()> {
    if wanted == given {
        Ok(())
    } else {
        refuse!("the statement has {wanted} parameters, and {given} values are given")
    }
}

/// Of a statement whose parameters are numbered.
pub(super) fn parameter_count(sql: &str) -> usize {
    let places = tokens(sql).filter(|own| own.0 == Token::Parameter).filter_map(|own| place_of(own.1));
    places.max().map_or(0, |last| last + 1)
}

impl Session {
    pub(crate) fn execute_by_plan<'a>(
        &'a self,
        sql: &'a str,
        template: &'a Template,
        values: &'a [ScalarValue],
    ) -> BoxFuture<'a, Result<Output>> {
        Box::pin(async move {
            let last_value = self.connection.last_value(None);
            let frame = if values.is_empty() {
                self.run_planned(sql).await?
            } else {
                let sql = numbered(sql);
                check_count(parameter_count(&sql), values.len())?;
                let mut session = Self { parameters: Some(Arc::new(values.to_vec().into())), ..self.clone() };
                session.local.values_to_write_in = Some(values.into());
                session.run_planned(&sql).await?
            };
            let output = Output::of_frame(frame, template.verb == Verb::Write).await?;
            let last_key = self.connection.last_value(None).filter(|own| Some(*own) != last_value);
            Ok(match output.rows_changed().zip(last_key) {
                Some((rows, key)) => output.having_changed(rows, Some(ScalarValue::from(key).to_array()?)),
                None => output,
            })
        })
    }

    pub(crate) fn execute_for_each<'a>(
        &'a self,
        sql: &'a str,
        rows: &'a [Vec<ScalarValue>],
    ) -> BoxFuture<'a, Result<u64>> {
        Box::pin(async move {
            let Some(first) = rows.first() else { return Ok(0) };
            let template = Template::of(sql, first.len());
            if !matches!(template.verb, Verb::Write | Verb::Other) {
                return refuse!("only a statement that writes can be run for many rows of values");
            }
            let wanted = template.wanted.unwrap_or(first.len());
            rows.iter().try_for_each(|row| check_count(wanted, row.len()))?;
            self.start_statement().await?;
            self.connection.take_turn().await.map_err(external)?;
            if let Some(output) = self.insert_directly(&template, rows).await? {
                return Ok(output.rows_changed().unwrap_or_default());
            }
            let (whole, mut count) = (self.start_whole().await?, 0);
            for row in rows {
                count += self.execute_template(sql, &template, row).await?.rows_changed().unwrap_or_default();
            }
            whole.end(Ok(())).await.map(|()| count)
        })
    }
}
