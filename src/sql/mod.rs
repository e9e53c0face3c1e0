//! The one statement layer, under the library, the shell and Python.

mod copy;
mod define;
mod describe;
mod direct;
mod dispatch;
mod execute;
mod files;
mod outline;
mod plan;
mod script;
mod signature;
mod spelling;
mod syntax;
mod transfer;
mod whole;
mod writes;

pub(crate) use direct::{Cache, Effort, Template, run_directly};
pub(crate) use execute::{execute_for_each, execute_template, run_statement};
pub(crate) use outline::outline_of;
pub use outline::{Effect, Outline, Scope};
pub(crate) use script::run_file;
pub use script::{ScriptRun, Step};
pub(crate) use signature::signature_of;
pub use spelling::definitions::{constraint_clause, index_definition, serves_constraint};
pub(crate) use syntax::check_limits;
pub use syntax::lexer::{Token, first_word, numbered, tokens};
pub(crate) use syntax::parameters::check_count;
pub use syntax::{Script, split_script};
