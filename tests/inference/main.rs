//! Compiling and running ONNX models, through the library.

mod encrypted;
mod files;
mod network;
mod operators;
