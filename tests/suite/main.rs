//! The library's tests, in one binary because each takes long to link.

mod api;
mod cases;
mod concurrency;
mod damage;
mod files;
mod fixture;
mod format;
mod generated;
mod identity;
mod join_model;
mod memory;
mod object_storage;
mod oracle;
mod plans;
mod postgres;
mod queries;
mod readers;
mod reading;
mod s3;
mod sessions;
mod types;
mod write_model;
