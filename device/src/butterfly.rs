//! Harvey's lazy butterflies.

use crate::modular::{Shoup, reduce_once};

/// (a + w·b, a − w·b). `a` and both results lie in [0, 4q); `b` is any word.
#[inline(always)]
pub fn cooley_tukey(a: u64, b: u64, twiddle: Shoup, q: u64) -> (u64, u64) {
    let a = reduce_once(a, 2 * q);
    let product = twiddle.mul_lazy(b, q);
    (a + product, a + 2 * q - product)
}

/// (a + b, w·(a − b)). Operands and results lie in [0, 2q).
#[inline(always)]
pub fn gentleman_sande(a: u64, b: u64, twiddle: Shoup, q: u64) -> (u64, u64) {
    (reduce_once(a + b, 2 * q), twiddle.mul_lazy(a + 2 * q - b, q))
}
