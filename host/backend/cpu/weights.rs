//! The constants of a base conversion.

use std::sync::OnceLock;

use num_bigint::BigUint;

use crate::math::{Conversion, Fraction, Ring, Shoup};

/// The width of a 52-bit multiplier, and so of a piece.
pub const PIECE_BITS: u32 = 52;

/// The most sources in a [`Group`]: the sum over n of them must fit in n + 1 pieces.
const MAX_GROUP: usize = 6;

pub struct Weights {
    /// The prime indices of the mᵢ.
    pub sources: Vec<usize>,
    /// The mᵢ.
    pub primes: Vec<u64>,
    pub input_factors: Vec<u64>,
    pub fractions: Vec<Fraction>,
    pub groups: Vec<Group>,
    /// Whether results over Q come out divided by P.
    over_special: bool,
    targets: Vec<OnceLock<TargetWeights>>,
}

/// Sources whose share of a conversion is worked out exactly, once for all targets.
///
/// With G the product of their primes, Σ yᵢ·(G/mᵢ) is cut into pieces that a 52-bit multiplier
/// takes whole, where a wider yᵢ would cost it twice as much. A narrow source is a piece as it is.
pub struct Group {
    /// Positions among the sources.
    pub members: Vec<usize>,
    /// Piece j of G/mᵢ is at j·members + i. Empty for a narrow source.
    pub cofactors: Vec<u64>,
}

pub struct TargetWeights {
    /// M/mᵢ for each source, then −M for the overflow.
    pub of_sources: Vec<u64>,
    /// 2^52j·M/G for piece j of each group, then −M for the overflow.
    pub of_pieces: Vec<PieceWeight>,
    /// What turns (converted − x) into (x − converted)/M, if x is scaled as results are.
    pub divisor: Shoup,
}

pub struct PieceWeight {
    pub value: u64,
    /// ⌊value · 2^52 / q⌋.
    pub quotient: u64,
}

impl Group {
    fn wide(members: &[usize], primes: &[u64]) -> Self {
        let product: BigUint = members.iter().map(|&member| primes[member]).product();
        let piece = |index: usize| {
            let (piece, member) = (index / members.len(), members[index % members.len()]);
            let rest = (&product / primes[member]) >> (PIECE_BITS as usize * piece);
            rest.iter_u64_digits().next().unwrap_or(0) % (1 << PIECE_BITS)
        };
        let cofactors = (0..members.len().pow(2)).map(piece).collect();
        Self { members: members.to_vec(), cofactors }
    }

    pub fn pieces(&self) -> usize {
        self.members.len() + usize::from(!self.cofactors.is_empty())
    }
}

impl Weights {
    pub fn new(ring: &Ring, from: &Conversion, over_special: bool) -> Self {
        let sources = from.sources().to_vec();
        let primes: Vec<u64> = sources.iter().map(|&source| ring.modulus(source).value).collect();
        let (narrow, wide): (Vec<usize>, Vec<usize>) =
            (0..primes.len()).partition(|&member| primes[member] >> PIECE_BITS == 0);
        let size = wide.len().div_ceil(wide.len().div_ceil(MAX_GROUP).max(1)).max(1);
        let narrow = narrow.into_iter().map(|m| Group { members: vec![m], cofactors: Vec::new() });
        Self {
            input_factors: sources.iter().map(|&source| from.input_factor(source)).collect(),
            fractions: primes.iter().map(|&prime| Fraction::new(prime)).collect(),
            groups: wide.chunks(size).map(|run| Group::wide(run, &primes)).chain(narrow).collect(),
            targets: ring.primes().iter().map(|_| OnceLock::new()).collect(),
            sources,
            primes,
            over_special,
        }
    }

    /// For a prime that is no source.
    pub fn to(&self, ring: &Ring, target: usize) -> &TargetWeights {
        self.targets[target].get_or_init(|| self.compute(ring, target))
    }

    fn compute(&self, ring: &Ring, target: usize) -> TargetWeights {
        let modulus = ring.modulus(target);
        let inverse = |x| crate::math::primes::inverse(x, modulus);
        let shoup = |x| Shoup::new(x, modulus.value);
        let for_piece = |value| PieceWeight { value, quotient: shoup(value).quotient >> 12 };
        let scale = match self.over_special && target < ring.q_count() {
            true => inverse(ring.product_mod(ring.special(), target)),
            false => 1,
        };
        let without = |members: &[usize]| {
            let others = (0..self.sources.len()).filter(|member| !members.contains(member));
            modulus.mul(scale, ring.product_mod(others.map(|member| self.sources[member]), target))
        };
        let (overflow, radix) = (modulus.neg(without(&[])), modulus.reduce(1 << PIECE_BITS));
        let of_pieces = self.groups.iter().flat_map(|group| {
            let next = |&weight: &u64| Some(modulus.mul(weight, radix));
            std::iter::successors(Some(without(&group.members)), next).take(group.pieces())
        });
        let of_sources = (0..self.sources.len()).map(|member| without(&[member]));
        TargetWeights {
            of_sources: of_sources.chain([overflow]).collect(),
            of_pieces: of_pieces.chain([overflow]).map(for_piece).collect(),
            divisor: shoup(inverse(overflow)),
        }
    }
}
