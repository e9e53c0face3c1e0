//! `COPY … TO`, so that what it writes loads back equal.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, cast, lit, when};
use datafusion::physical_plan::collect;
use datafusion::sql::parser::{CopyToStatement, Statement};
use datafusion::sql::sqlparser::ast::Value;
use merged_index_import::NULL_PARTITION;
use url::Url;

use super::text_sink::with_exact_text;
use crate::error::invalid;
use crate::runner::Runner;
use crate::sql::plan::planned;

const COMPRESSIONS: [(&str, &str); 6] =
    [("gz", "gzip"), ("gzip", "gzip"), ("zst", "zstd"), ("zstd", "zstd"), ("bz2", "bzip2"), ("xz", "xz")];
const KEEPS_PARTITIONS: &str = "execution.keep_partition_by_columns";
/// With any other option, the user has asked for DataFusion's spelling.
const PLAIN_OPTIONS: [&str; 6] = [
    "format.delimiter",
    "format.has_header",
    "format.compression",
    "format.compression_level",
    "single_file_output",
    KEEPS_PARTITIONS,
];

pub(crate) async fn copy_to(runner: &Runner, mut copy: CopyToStatement) -> Result<DataFrame> {
    follow_extension(&mut copy);
    copy.target = without_wildcards(copy.target)?;
    let (state, mut plan) = (runner.state(), planned(runner, Statement::CopyTo(copy)).await?);
    let mut is_plain = false;
    if let LogicalPlan::Copy(copy) = &mut plan {
        is_plain = copy.options.keys().all(|name| PLAIN_OPTIONS.contains(&name.as_str()));
        let usual = state.config_options().execution.keep_partition_by_columns;
        if !copy.options.get(KEEPS_PARTITIONS).map_or(usual, |keeps| keeps.trim() == "true") {
            name_null_partitions(copy)?;
        }
    }
    let plan = state.create_physical_plan(&plan).await?;
    runner.result(collect(if is_plain { with_exact_text(plan) } else { plan }, state.task_ctx()).await?)
}

/// Takes the format and the compression from a name such as `sales.tsv.gz`, where no option gives them.
fn follow_extension(copy: &mut CopyToStatement) {
    let name = copy.target.to_lowercase();
    let packed =
        COMPRESSIONS.iter().find_map(|(suffix, method)| Some((name.strip_suffix(suffix)?.strip_suffix('.')?, *method)));
    let extension =
        Path::new(packed.map_or(&*name, |(inner, _)| inner)).extension().and_then(|extension| extension.to_str());
    let mut implied = Vec::new();
    if copy.stored_as.is_none() {
        implied.extend((extension == Some("tsv")).then_some(("delimiter", "\t")));
        copy.stored_as = match extension {
            Some("csv" | "tsv") => Some("CSV".into()),
            Some("json" | "jsonl" | "ndjson") => Some("JSON".into()),
            Some("feather") => Some("ARROW".into()),
            _ => None,
        };
    }
    if copy.stored_as.as_ref().is_some_and(|format| ["csv", "json"].contains(&&*format.to_lowercase())) {
        implied.extend(packed.map(|(_, method)| ("compression", method)));
    }
    for (name, value) in implied {
        if !copy.options.iter().any(|(given, _)| given.to_lowercase().trim_start_matches("format.") == name) {
            copy.options.push((format!("format.{name}"), Value::SingleQuotedString(value.into())));
        }
    }
}

/// DataFusion takes a path with `[`, `*` or `?` for a glob, and writes to the folder before it. A URL has no globs.
fn without_wildcards(target: String) -> Result<String> {
    if target.contains("://") || !target.contains(['[', '*', '?']) {
        return Ok(target);
    }
    let path = std::path::absolute(&target)?;
    let url = if target.ends_with('/') { Url::from_directory_path(&path) } else { Url::from_file_path(&path) };
    url.map(String::from).map_err(|()| invalid(format!("cannot write to {target}")))
}

/// DataFusion would name the folder of a NULL as that of zero or of empty text.
fn name_null_partitions(copy: &mut CopyTo) -> Result<()> {
    if copy.partition_by.is_empty() {
        return Ok(());
    }
    let columns = copy.input.schema().columns().into_iter().map(|column| {
        let value = Expr::Column(column.clone());
        if !copy.partition_by.contains(&column.name) {
            return Ok(value);
        }
        let text = when(value.clone().is_null(), lit(NULL_PARTITION)).otherwise(cast(value, DataType::Utf8))?;
        Ok(text.alias_qualified(column.relation, column.name))
    });
    copy.input =
        Arc::new(LogicalPlan::Projection(Projection::try_new(columns.collect::<Result<_>>()?, copy.input.clone())?));
    Ok(())
}
