//! The `ferrofhe` command, run as a user runs it.
#![cfg(feature = "cli")]

mod client;
mod csv;
mod desk;
mod eval;
mod language;
mod limits;
mod reports;
mod streams;
