//! The `ferrofhe` command, run as a user runs it.
#![cfg(feature = "cli")]

mod arrays;
mod client;
mod csv;
mod desk;
mod eval;
mod extended;
mod inference;
mod language;
mod limits;
mod ranges;
mod reports;
mod streams;
