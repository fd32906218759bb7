//! A prime's constants, and the forms that a constant factor takes for each way of multiplying.

use crate::math::{Modulus, Shoup};

/// The largest prime whose arithmetic fits in doubles. Those of a 50-bit scale lie on both sides
/// of 2^50.
pub const MAX_DOUBLE_PRIME: u64 = (1 << 50) + (1 << 40);

/// How far a [`PseudoMersenne`] prime may lie from its power of two.
pub const MAX_MERSENNE_DISTANCE: u64 = 7 << 25;

/// A prime with the constants that the kernels need.
#[derive(Clone, Copy)]
pub struct Field {
    pub modulus: Modulus,
    /// 2^60 mod q.
    pub(super) radix: Shoup,
    pub(super) mersenne: Option<PseudoMersenne>,
}

impl Field {
    pub fn new(modulus: Modulus) -> Self {
        let radix = Shoup::new(modulus.reduce(1 << 60), modulus.value);
        Self { modulus, radix, mersenne: PseudoMersenne::new(&modulus) }
    }

    /// The integer nearest to zero that is congruent to a residue.
    #[inline(always)]
    pub fn centred(&self, residue: u64) -> i64 {
        let q = self.modulus.value;
        residue as i64 - if residue > q / 2 { q as i64 } else { 0 }
    }
}

/// A prime q = 2^k − δ with k from 51 to 60 and a small δ of either sign. OpenFHE and ferrofhe
/// both search for primes outwards from a power of two, so nearly all wide primes have this form.
#[derive(Clone, Copy)]
pub(super) struct PseudoMersenne {
    pub k: u32,
    pub delta: i64,
    /// 2^32 mod q.
    half_word: Shoup,
    /// 2^60 mod q, as [`PseudoMersenne::split`] gives it.
    pub radix: [u64; 2],
}

impl PseudoMersenne {
    fn new(modulus: &Modulus) -> Option<Self> {
        let q = modulus.value;
        let k = (q + q / 2).ilog2();
        let delta = (1 << k) - q as i64;
        (k > 50 && delta.unsigned_abs() <= MAX_MERSENNE_DISTANCE).then(|| {
            let form = Self { k, delta, half_word: Shoup::new(1 << 32, q), radix: [0; 2] };
            Self { radix: form.split(modulus.reduce(1 << 60), q), ..form }
        })
    }

    /// The bit at which a factor is split: 31 bits of it lie above.
    #[inline(always)]
    pub fn s(&self) -> u32 {
        self.k - 31
    }

    /// Writes w as l₀ + h₀·2^s and w·2^32 as l₁ − h₁·2^s, modulo q. Each word holds an l in its low
    /// half and an h in its high half, with h ≤ 2^31 and l ≤ max(2^s, |δ|).
    #[inline(always)]
    pub fn split(&self, w: u64, q: u64) -> [u64; 2] {
        let (s, shifted) = (self.s(), self.half_word.mul(w, q));
        let h0 = (w >> s).min(1 << 31);
        let h1 = (q - shifted).div_ceil(1 << s);
        // h₁ is too large only if w·2^32 is under |δ|, and then that is small enough as it is.
        let second = if h1 > 1 << 31 { shifted } else { ((h1 << s) + shifted - q) | h1 << 32 };
        [(w - (h0 << s)) | h0 << 32, second]
    }
}

/// How the kernels multiply modulo a prime. Each method keeps a constant factor w as two words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// w and ⌊w · 2^64 / q⌋.
    Shoup,
    /// The two words of [`PseudoMersenne::split`].
    Mersenne,
    /// The centred w as a signed word, and its quotient by q as a double.
    FloatQuotient,
    /// The centred w as a double. The second word is not used.
    Double,
}

impl Method {
    pub const COUNT: usize = 4;

    #[inline(always)]
    pub fn encode(self, w: u64, field: &Field) -> [u64; 2] {
        let (q, centred) = (field.modulus.value, field.centred(w));
        match self {
            Self::Shoup => [w, Shoup::new(w, q).quotient],
            Self::Mersenne => field.mersenne.expect("a prime of that form").split(w, q),
            Self::FloatQuotient => [centred as u64, (centred as f64 / q as f64).to_bits()],
            Self::Double => [(centred as f64).to_bits(), 0],
        }
    }

    /// The factor, from the first of its words.
    #[inline(always)]
    pub(super) fn decode(self, word: u64, field: &Field) -> u64 {
        field.modulus.reduce_signed(match self {
            Self::Shoup | Self::FloatQuotient => word as i64,
            Self::Mersenne => {
                let s = field.mersenne.expect("a prime of that form").s();
                (word % (1 << 32) + (word >> 32 << s)) as i64
            }
            Self::Double => f64::from_bits(word) as i64,
        })
    }
}

/// ψ^bitrev(i) for each i, in the form of a method. Block b of a stage with B blocks takes entry
/// B + b. Its inverse is minus entry 2B − 1 − b, so one table serves both directions.
#[derive(Clone, Copy)]
pub struct Twiddles<'a> {
    pub field: &'a Field,
    pub method: Method,
    /// The first word of each.
    pub values: &'a [u64],
    /// The second word of each.
    pub companions: &'a [u64],
    /// For [`Method::FloatQuotient`], entry i times entry i/2, for the first N/16: the values, then
    /// their companions.
    pub chained: &'a [u64],
}
