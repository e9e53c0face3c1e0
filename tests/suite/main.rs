//! The library's tests, in one binary because each takes long to link.

mod api;
mod cases;
mod concurrency;
mod damage;
mod fixture;
mod format;
mod join_model;
mod memory;
mod oracle;
mod plans;
mod queries;
mod reading;
mod sessions;
mod types;
mod write_model;
