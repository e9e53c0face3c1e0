//! Indexes of several levels: random ones against SQLite, and examples of what they spare.

mod examples;
mod model;
mod queries;
mod tree;
