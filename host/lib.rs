//! Server-side CKKS.
