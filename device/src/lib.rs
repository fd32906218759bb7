//! Arithmetic shared by the host and the GPU.
#![no_std]
