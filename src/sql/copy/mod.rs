//! `COPY` between tables and files.

mod from;
mod text_sink;
mod to;

pub(super) use from::copy_from;
pub(super) use to::copy_to;
