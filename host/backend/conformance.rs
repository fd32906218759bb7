//! Runs the same operations on two backends and compares their bits.
