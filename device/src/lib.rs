//! Modular arithmetic shared by ferrofhe's host and GPU code, and its CUDA kernels.
//!
//! This crate is an implementation detail of `ferrofhe` and has no stable interface.
#![no_std]
#![cfg_attr(target_arch = "nvptx64", feature(abi_ptx, asm_experimental_arch, stdarch_nvptx))]

pub mod arguments;
pub mod butterfly;
#[cfg(any(target_arch = "nvptx64", clippy))]
pub mod kernels;
pub mod modular;
