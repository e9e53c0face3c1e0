//! Keeps the statements of a server's client from all files but those in one folder.

use std::path::{Component, Path, PathBuf};

use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, Statement};
use datafusion::sql::parser as host;

use crate::error::refuse;
use crate::runner::Runner;

const WILDCARDS: [char; 3] = ['*', '?', '['];

/// The path to use for one that a statement names.
pub(crate) fn confined_path(runner: &Runner, path: String) -> Result<String> {
    let Some(confinement) = &runner.confinement else { return Ok(path) };
    let Some(folder) = &confinement.folder else {
        return refuse!("permission denied for {path}: clients can use no files unless the server has --serve-files");
    };
    let full = folder.join(&path);
    let database = PathBuf::from(runner.connection.database().location());
    match full.to_str() {
        Some(text) if !path.contains("://") && stays_inside(&full, folder, &database) => Ok(text.into()),
        _ => refuse!("permission denied for {path}: clients can use only the files in {}", folder.display()),
    }
}

/// The paths that DataFusion opens itself. Such a session has no file names as tables.
pub(super) fn confine_host_paths(runner: &Runner, statement: &mut host::Statement) -> Result<()> {
    let paths = match statement {
        host::Statement::CreateExternalTable(table) => &mut table.locations[..],
        host::Statement::CopyTo(copy) => std::slice::from_mut(&mut copy.target),
        host::Statement::Explain(explain) => return confine_host_paths(runner, &mut explain.statement),
        host::Statement::Statement(_) | host::Statement::Reset(_) => &mut [],
    };
    paths.iter_mut().try_for_each(|path| confined_path(runner, std::mem::take(path)).map(|allowed| *path = allowed))
}

/// Some name a folder, and the others are the server's limits.
pub(in crate::sql) fn check_setting(plan: &LogicalPlan) -> Result<()> {
    let name = match plan {
        LogicalPlan::Statement(Statement::SetVariable(set)) => set.variable.to_lowercase(),
        LogicalPlan::Statement(Statement::ResetVariable(reset)) => reset.variable.to_lowercase(),
        _ => return Ok(()),
    };
    match name.starts_with("datafusion.runtime.") || name == "datafusion.catalog.location" {
        true => refuse!("permission denied to set {name}: it is the server's"),
        false => Ok(()),
    }
}

fn stays_inside(path: &Path, folder: &Path, database: &Path) -> bool {
    // The pattern `.*` matches `..`.
    let may_climb = |part: Component| {
        let text = part.as_os_str().to_string_lossy();
        part == Component::ParentDir || text.starts_with('.') && text.contains(WILDCARDS)
    };
    let database = database.canonicalize().unwrap_or(database.into());
    let is_allowed =
        |own: &Path| own.canonicalize().is_ok_and(|real| real.starts_with(folder) && !real.starts_with(&database));
    let Some(existing) = path.ancestors().find(|own| own.symlink_metadata().is_ok()) else { return false };
    let is_searched = existing == path || path.to_string_lossy().contains(WILDCARDS);
    !path.components().any(may_climb) && is_allowed(existing) && (!is_searched || all_under(existing, &is_allowed))
}

/// A link to a folder does not pass, since that folder would have to be searched too.
fn all_under(path: &Path, is_allowed: &dyn Fn(&Path) -> bool) -> bool {
    let passes = |own: PathBuf| is_allowed(&own) && !(own.is_symlink() && own.is_dir()) && all_under(&own, is_allowed);
    !path.is_dir()
        || path.read_dir().is_ok_and(|mut entries| entries.all(|entry| entry.is_ok_and(|own| passes(own.path()))))
}
