//! Modular arithmetic shared by ferrofhe's host and GPU code, and its CUDA kernels.
//!
//! This crate is an implementation detail of `ferrofhe` and has no stable interface.
#![no_std]

pub mod butterfly;
pub mod modular;
