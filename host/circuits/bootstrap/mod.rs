//! Bootstrapping.

mod layout;

pub(crate) use layout::{depth, rotations};
