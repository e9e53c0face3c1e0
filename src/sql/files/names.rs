//! Finds the files that a statement names, and puts a table function in the place of each that is ours to read.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use datafusion::common::{Result, TableReference};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, Ident, TableFactor, TableFunctionArgs};
use merged_index_import::{Options, looks_like_path};

use super::table::{READ_FILE, function_name};
use crate::error::{invalid, refuse};
use crate::runner::Runner;

const WILDCARDS: [char; 3] = ['*', '?', '['];

enum Reader {
    Ours,
    /// DataFusion's, by this name.
    Hosts(String),
}

/// A query that stores nothing keeps DataFusion's reader, where that finds all the files.
pub(super) async fn take_files(runner: &Runner, statement: &mut ast::Statement) -> Result<Vec<(String, Options)>> {
    let is_storing =
        matches!(statement, ast::Statement::CreateTable(_) | ast::Statement::Insert(_) | ast::Statement::Merge(_));
    let (mut quoted, mut has_calls) = (Vec::new(), false);
    let own_names = visit_tables(statement, |name, arguments, _| match arguments {
        Some(_) => has_calls |= name.value.eq_ignore_ascii_case(READ_FILE),
        None => quoted.extend(may_be_file(name).then(|| name.value.clone())),
    });
    let mut readers = HashMap::new();
    for name in quoted.into_iter().filter(|name| !own_names.contains(name)) {
        if !runner.context.table_exist(TableReference::bare(&*name))? {
            let is_ours = is_storing || runner.confinement.is_some();
            readers.insert(name.clone(), if is_ours { Reader::Ours } else { reader_for_query(runner, name).await });
        }
    }
    if readers.is_empty() && !has_calls {
        return Ok(Vec::new());
    }
    let mut files = Vec::new();
    visit_tables(statement, |name, arguments, alias| {
        let replacement = match (&arguments, readers.get(&name.value).filter(|_| may_be_file(name))) {
            (Some(given), _) if name.value.eq_ignore_ascii_case(READ_FILE) => Ok(file_of(&given.args)),
            (None, Some(Reader::Ours)) => Ok(Ok((name.value.clone(), Options::like_host()))),
            (None, Some(Reader::Hosts(path))) if *path != name.value => Err(Ident::with_quote('\'', path)),
            _ => return,
        };
        alias.get_or_insert_with(|| ast::TableAlias {
            explicit: true,
            name: name.clone(),
            columns: Vec::new(),
            at: None,
        });
        match replacement {
            Ok(file) => {
                *name = Ident::new(function_name(files.len()));
                *arguments = Some(TableFunctionArgs { args: Vec::new(), settings: None });
                files.push(file);
            }
            Err(path) => *name = path,
        }
    });
    files.into_iter().collect()
}

async fn reader_for_query(runner: &Runner, name: String) -> Reader {
    let path = Path::new(&name);
    let is_subfolder =
        |entry: std::fs::DirEntry| entry.path().is_dir() && !entry.file_name().to_string_lossy().contains('=');
    let has_subfolders = match path.read_dir() {
        Ok(entries) => entries.flatten().any(is_subfolder),
        Err(_) => {
            !path.exists()
                && (name.contains("**")
                    || path.parent().is_some_and(|folder| folder.to_string_lossy().contains(WILDCARDS)))
        }
    };
    let name = if path.is_dir() && !name.ends_with('/') { format!("{name}/") } else { name };
    let is_read = !has_subfolders
        && runner
            .context
            .table_provider(TableReference::bare(&*name))
            .await
            .is_ok_and(|table| !table.schema().fields().is_empty());
    if is_read { Reader::Hosts(name) } else { Reader::Ours }
}

/// Single quotes are for text, so in them even a plain word may name a folder.
fn may_be_file(name: &Ident) -> bool {
    let path = &name.value;
    let is_local = path.starts_with("file://") || !path.contains("://");
    match name.quote_style {
        Some('\'') => is_local && (path.contains(['.', '/', '*']) || Path::new(path).exists()),
        Some(_) => is_local && looks_like_path(path),
        None => false,
    }
}

/// Visits the tables whose names have one part. Returns the names that WITH gives.
fn visit_tables(
    statement: &mut ast::Statement,
    mut visit: impl FnMut(&mut Ident, &mut Option<TableFunctionArgs>, &mut Option<ast::TableAlias>),
) -> HashSet<String> {
    crate::sql::syntax::visit_tables(statement, |factor, _| {
        if let TableFactor::Table { name, args, alias, .. } = factor
            && let [ast::ObjectNamePart::Identifier(name)] = &mut name.0[..]
        {
            visit(name, args, alias);
        }
    })
}

fn file_of(arguments: &[FunctionArg]) -> Result<(String, Options)> {
    let text = |value: &ast::Expr| {
        if let ast::Expr::Value(value) = value {
            Some(value.clone().into_string().unwrap_or_else(|| value.to_string()))
        } else {
            None
        }
    };
    let option = |argument: &FunctionArg| match argument {
        FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. } => Some((name.value.clone(), text(value)?)),
        FunctionArg::ExprNamed { name, arg: FunctionArgExpr::Expr(value), .. } => {
            Some((name.to_string(), text(value)?))
        }
        FunctionArg::Unnamed(FunctionArgExpr::Expr(ast::Expr::BinaryOp {
            left,
            op: ast::BinaryOperator::Eq,
            right,
        })) => Some((left.to_string(), text(right)?)),
        _ => None,
    };
    if let [FunctionArg::Unnamed(FunctionArgExpr::Expr(path)), options @ ..] = arguments
        && let (Some(path), Some(options)) = (text(path), options.iter().map(option).collect::<Option<Vec<_>>>())
    {
        return Ok((path, options_of(&options)?));
    }
    refuse!("{READ_FILE} takes a path and then options, as in {READ_FILE}('sales.csv', date_order => 'dmy')")
}

pub(crate) fn options_of(pairs: &[(String, String)]) -> Result<Options> {
    let mut options = Options::default();
    pairs.iter().try_for_each(|(name, value)| options.set(name, value)).map_err(invalid)?;
    Ok(options)
}
