//! From a file to an index of its structure. Residues stay on disk until they are asked for.

mod archive;
mod base64;
mod binary;
mod context;
mod cursor;
mod document;
mod eval_keys;
mod input;
mod json;
mod objects;
mod parser;
mod poly;
mod scheme_switching;

pub use document::{Body, Document, first_kind, kinds};
pub use eval_keys::StoredKey;
pub use input::Input;
pub use objects::{Bookkeeping, Owned, StoredCiphertext};
pub use parser::Kind;
pub use poly::StoredPoly;
