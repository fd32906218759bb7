//! Arithmetic on one tile of one limb, in a version for each instruction set.
//!
//! A *lazy* word is congruent to its residue and within bounds that its own set of kernels knows.
//! All other words are fully reduced.

#![cfg_attr(
    not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))),
    allow(unused, reason = "no registers here for the vector kernels")
)]

mod field;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
mod portable;
mod simd;
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::ops::Range;

pub use self::field::{Field, Method, Twiddles};
#[cfg(test)]
pub use self::field::{MAX_DOUBLE_PRIME, MAX_MERSENNE_DISTANCE};
pub use self::simd::Simd;
use super::prefetch::Ahead;
use super::weights::{TargetWeights, Weights};
use crate::math::Shoup;

/// The entries that one call works on: several operands of this length fit in the L1 cache.
pub const TILE: usize = 1024;

/// The vector kernels take limbs of at least this length.
const MIN_VECTOR_LEN: usize = 64;

/// The tiles of a limb, in order.
pub fn tiles(len: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..len).step_by(TILE).map(move |start| start..len.min(start + TILE))
}

/// `wide` if it takes limbs of this length, else the portable kernels.
pub fn for_length(wide: &'static dyn Kernels, len: usize) -> &'static dyn Kernels {
    if len < MIN_VECTOR_LEN { &portable::Portable } else { wide }
}

/// A factor or addend, entry by entry.
#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Dense(&'a [u64]),
    /// Entry i is word i >> shift, and the shift is not 0.
    Runs(&'a [u64], u32),
    Constant(u64),
}

impl Operand<'_> {
    /// The part of a whole limb that lies in a tile.
    pub fn tile(self, tile: &Range<usize>) -> Self {
        match self {
            Self::Dense(words) => Self::Dense(&words[tile.clone()]),
            Self::Runs(words, shift) => {
                Self::Runs(&words[tile.start >> shift..=(tile.end - 1) >> shift], shift)
            }
            Self::Constant(_) => self,
        }
    }
}

/// One factor times each part of a pair.
#[derive(Clone, Copy)]
pub struct PairProduct<'a> {
    pub factor: Operand<'a>,
    pub parts: [&'a [u64]; 2],
}

/// What a kernel's result is added to.
#[derive(Clone, Copy)]
pub enum Base<'a> {
    Zero,
    /// What the output holds.
    Own,
    Other(&'a [u64]),
}

/// Where a kernel puts its result.
pub struct Output<'a> {
    pub words: &'a mut [u64],
    pub base: Base<'a>,
    /// Writes past the caches. The words are not touched again before [`Kernels::fence`].
    pub stream: bool,
}

impl<'a> Output<'a> {
    pub fn new(words: &'a mut [u64]) -> Self {
        Self { words, base: Base::Zero, stream: false }
    }

    pub fn onto(self, base: Base<'a>) -> Self {
        Self { base, ..self }
    }

    pub fn streamed(self, stream: bool) -> Self {
        Self { stream, ..self }
    }
}

/// One limb that a base conversion writes, as lazy words.
pub struct Target<'a> {
    pub words: &'a mut [u64],
    pub field: &'a Field,
    pub weights: &'a TargetWeights,
}

/// What a base conversion reads: the yᵢ.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub limbs: &'a [&'a [u64]],
    pub weights: &'a Weights,
    /// Whether to take off the multiple of their modulus that is nearest to the sum.
    pub nearest: bool,
}

/// An automorphism within a tile. Run v of eight entries comes from the run of the limb that holds
/// entry `starts[v]`, in the order `lanes[starts[v] % 8]`.
#[derive(Clone, Copy)]
pub struct Shuffle<'a> {
    pub starts: &'a [u32],
    pub lanes: &'a [[u64; 8]; 8],
}

pub trait Kernels: Sync {
    /// Carries a forward NTT on until `tile` is done. Tiles are taken in order. What
    /// `prepare`, `lift` or `convert` gives goes in, and lazy words come out.
    fn forward(&self, limb: &mut [u64], tile: Range<usize>, with: &Twiddles, ahead: &mut Ahead);

    /// Carries an inverse NTT as far as the tiles up to `tile` allow. Tiles are taken in
    /// order, and after the last the limb holds the coefficients times its length and `factor`.
    fn inverse(
        &self,
        limb: &mut [u64],
        tile: Range<usize>,
        with: &Twiddles,
        factor: u64,
        ahead: &mut Ahead,
    );

    /// How these kernels multiply modulo a prime, and so which table their NTTs want.
    fn method(&self, _field: &Field) -> Method {
        Method::Shoup
    }

    /// Turns residues into the lazy words that a forward NTT takes.
    fn prepare(&self, _words: &mut [u64], _field: &Field) {}

    /// Reduces lazy words.
    fn reduce(&self, words: &mut [u64], field: &Field);

    /// The centred residues modulo `from`, as lazy words.
    fn lift(&self, out: &mut [u64], source: &[u64], from: u64, field: &Field);

    /// Σ source · weight for each target. `stream` is as in [`Output`].
    fn convert(&self, targets: &mut [Target], sources: Sources, stream: bool);

    /// (lazy − base) · factor.
    fn scale_lazy(&self, out: Output, lazy: &[u64], factor: Shoup, field: &Field);

    /// (residues − base) · factor.
    fn scale(&self, out: Output, residues: &[u64], factor: Shoup, field: &Field) {
        self.scale_lazy(out, residues, factor, field);
    }

    /// base + Σ ± term, where `true` subtracts.
    fn add(&self, out: Output, terms: &[(Operand, bool)], field: &Field, ahead: &mut Ahead);

    /// base + Σ a · b.
    fn dot(&self, out: Output, products: &[[Operand; 2]], field: &Field, ahead: &mut Ahead);

    /// base + Σ factor · part, for both parts.
    fn dot_pair(
        &self,
        out: [Output; 2],
        products: &[PairProduct],
        field: &Field,
        ahead: &mut Ahead,
    );

    /// base + the shuffled source.
    fn shuffle(&self, out: Output, source: &[u64], by: Shuffle, field: &Field);

    /// The most products in one call of [`Kernels::dot`] or [`Kernels::dot_pair`].
    fn max_products(&self, field: &Field) -> usize;

    /// Completes this thread's streamed writes.
    fn fence(&self);
}

impl dyn Kernels {
    /// [`Kernels::dot`] of any number of products.
    pub fn long_dot(&self, out: Output, all: &[[Operand; 2]], field: &Field, ahead: &mut Ahead) {
        let (first, last) = all.split_at(all.len().saturating_sub(self.max_products(field)));
        if first.is_empty() {
            return self.dot(out, last, field, ahead);
        }
        let (mut base, mut partial) = (out.base(), Partial::ZERO);
        let partial = &mut partial.0[..out.words.len()];
        for products in first.chunks(self.max_products(field)) {
            self.dot(Output::new(partial).onto(base), products, field, ahead);
            base = Base::Own;
        }
        self.dot(out.onto(Base::Other(partial)), last, field, ahead);
    }

    /// [`Kernels::dot_pair`] of any number of products.
    pub fn long_dot_pair(
        &self,
        out: [Output; 2],
        all: &[PairProduct],
        field: &Field,
        ahead: &mut Ahead,
    ) {
        let (first, last) = all.split_at(all.len().saturating_sub(self.max_products(field)));
        if first.is_empty() {
            return self.dot_pair(out, last, field, ahead);
        }
        let (mut bases, mut partial) = (out.each_ref().map(Output::base), [Partial::ZERO; 2]);
        let [a, b] = partial.each_mut().map(|partial| &mut partial.0[..out[0].words.len()]);
        for products in first.chunks(self.max_products(field)) {
            let partial = [Output::new(a).onto(bases[0]), Output::new(b).onto(bases[1])];
            self.dot_pair(partial, products, field, ahead);
            bases = [Base::Own; 2];
        }
        let [first, second] = out;
        self.dot_pair(
            [first.onto(Base::Other(a)), second.onto(Base::Other(b))],
            last,
            field,
            ahead,
        );
    }
}

impl Output<'_> {
    /// The base, as another output would name it.
    fn base(&self) -> Base<'_> {
        if let Base::Own = self.base { Base::Other(self.words) } else { self.base }
    }
}

/// A tile of partial sums.
#[repr(align(64))]
struct Partial([u64; TILE]);

impl Partial {
    const ZERO: Self = Self([0; TILE]);
}
