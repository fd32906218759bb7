//! The choice of the ciphertext primes.

use crate::Scaling;
use crate::math::primes::{above, below};

/// FLEXIBLEAUTOEXT's extra prime is the first above this.
const EXTRA_PRIME_FLOOR: u64 = 1 << 19;

/// The sizes that a chain of primes is to have.
pub(super) struct Chain {
    pub scaling: Scaling,
    pub depth: usize,
    pub scale_bits: u32,
    pub first_bits: u32,
    pub primes_per_level: usize,
}

impl Chain {
    /// The primes of Q, or `None` if the ring has too few of these sizes.
    pub fn primes(&self, log_n: u32) -> Option<Vec<u64>> {
        if self.scaling.is_composite() { self.composite(log_n) } else { self.single(log_n) }
    }

    /// OpenFHE's primes, one a level: from the top level down, by turns under and over the scale.
    fn single(&self, log_n: u32) -> Option<Vec<u64>> {
        let order = 2u64 << log_n;
        let top = above(1 << self.scale_bits, log_n).next()?;
        let mut chain = vec![top];
        let mut scale = top as f64;
        for turn in 1..self.depth {
            // The flexible modes chase the level's own scale, lest it drift, and pass over the
            // candidates next to it.
            let (low, high) = if self.scaling.is_fixed() {
                (top, top)
            } else {
                scale = scale * scale / chain[turn - 1] as f64;
                let centre = scale.round() as u64 / order * order + 1;
                (centre.checked_sub(order)?, centre.checked_add(order)?)
            };
            let unused = |prime: &u64| !chain.contains(prime);
            chain.push(match turn % 2 {
                1 => below(low, log_n).find(unused)?,
                _ => above(high, log_n).find(unused)?,
            });
        }
        let past_all = |chain: &[u64]| above(*chain.iter().max()?, log_n).next();
        let mut first = past_all(&chain)?;
        if self.first_bits != self.scale_bits {
            let largest = below(1 << self.first_bits, log_n).next();
            let largest = largest.filter(|prime| prime.ilog2() + 1 == self.first_bits)?;
            if !chain[..self.depth].contains(&largest) {
                first = largest;
            }
        }
        chain.truncate(self.depth);
        chain.push(first);
        chain.reverse();
        if self.scaling == Scaling::FlexibleAutoExt {
            let extra = above(EXTRA_PRIME_FLOOR, log_n).next()?;
            chain.push(if chain.contains(&extra) { past_all(&chain)? } else { extra });
        }
        Some(chain)
    }

    /// Several primes a level, whose product brings the next level's scale back to 2^scale_bits.
    fn composite(&self, log_n: u32) -> Option<Vec<u64>> {
        let mut chain = Vec::new();
        let nominal = f64::from(self.scale_bits).exp2();
        let mut scale = nominal;
        for level in 0..self.depth {
            let divisor = self.push_level(&mut chain, scale * scale / nominal, log_n)?;
            // The top level's scale is the product of its primes.
            scale = if level == 0 { divisor } else { scale * scale / divisor };
        }
        self.push_level(&mut chain, f64::from(self.first_bits).exp2(), log_n)?;
        chain.reverse();
        Some(chain)
    }

    /// Adds unused primes whose product is near `target`, and returns that product.
    fn push_level(&self, chain: &mut Vec<u64>, target: f64, log_n: u32) -> Option<f64> {
        let mut product = 1.0;
        for left in (1..=self.primes_per_level).rev() {
            let ideal = (target / product).powf(1.0 / left as f64) as u64;
            let unused = |prime: &u64| !chain.contains(prime);
            let lower = below(ideal.min(1 << crate::math::MAX_PRIME_BITS), log_n).find(unused);
            let sides = lower.into_iter().chain(above(ideal, log_n).find(unused));
            let prime = sides.min_by_key(|prime| prime.abs_diff(ideal))?;
            chain.push(prime);
            product *= prime as f64;
        }
        (0.5..2.0).contains(&(product / target)).then_some(product)
    }
}
