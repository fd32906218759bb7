//! What is refused as too large. `docs/inference.md` lists these.

/// Of an ONNX file, of its weights in other files, and of a compiled model.
pub(super) const MAX_MODEL_BYTES: usize = 1 << 29;
pub(super) const MAX_CLIENT_BYTES: usize = 1 << 27;
pub(super) const MAX_BUNDLE_BYTES: usize = (1 << 30) * if usize::BITS > 32 { 16 } else { 1 };
/// The numbers in an array of samples.
pub(super) const MAX_ARRAY: usize = 1 << 27;

pub(super) const MAX_NODES: usize = 1 << 13;
pub(super) const MAX_RANK: usize = 8;
/// The elements of one tensor that depends on the input, and of all of them, for one sample.
pub(super) const MAX_TENSOR: usize = 1 << 20;
pub(super) const MAX_ELEMENTS: usize = 1 << 25;
/// The elements of all constants, those that are computed from others included.
pub(super) const MAX_CONSTANTS: usize = 1 << 26;
/// The multiplications for one sample in clear, and those that merging one layer may take.
pub(super) const MAX_PRODUCTS: usize = 1 << 30;

/// The entries of one layer's matrix, and the pairs of ciphertexts that it connects.
pub(super) const MAX_ENTRIES: usize = 1 << 26;
pub(super) const MAX_BLOCKS: usize = 1 << 12;
/// The ciphertexts that hold one tensor.
pub(super) const MAX_CIPHERTEXTS: usize = 1 << 10;
