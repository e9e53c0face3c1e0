//! The real binary, as scripts and people use it.

mod docs;
mod limits;
mod loading;
mod program;
mod scripts;
#[cfg(unix)]
mod terminal;
mod upkeep;
