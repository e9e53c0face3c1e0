//! The library's tests, in one binary because each takes long to link.

mod api;
mod cases;
mod concurrency;
mod damage;
mod files;
mod fixture;
mod format;
mod generated;
mod hierarchy;
mod identity;
mod join_model;
mod loads;
mod memory;
mod object_storage;
mod oracle;
mod plans;
mod postgres;
mod queries;
mod readers;
mod reading;
mod run_files;
mod s3;
mod sessions;
mod sparse;
mod types;
mod write_model;
