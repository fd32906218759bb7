//! Relinearization of a sum. The products that make up its first two parts join the key product,
//! so that each entry is reduced once.

use std::ops::Range;

use super::Cpu;
use super::extension::{Needs, Rule};
use super::kernels::{Base, Operand, PairProduct, TILE};
use super::keys::Digits;
use super::prefetch::Ahead;
use super::sums::{LimbSum, Part, residue};
use super::switching::{Undivided, key_products, outputs, prefetch_key};
use crate::Result;
use crate::backend::{Key, Pair, Rounding, Sum, Term};

static ZEROS: [u64; TILE] = [0; TILE];

enum Factor<'a> {
    Ready(Operand<'a>),
    /// A weight times a polynomial.
    Weighted(LimbSum<'a>),
}

/// One limb of the first two parts of a sum.
#[derive(Default)]
struct LinearParts<'a> {
    /// Each factor with the limbs that it multiplies in the two parts.
    products: Vec<(Factor<'a>, [Option<&'a [u64]>; 2])>,
    /// The constant and the lone plaintexts, which belong to the first part.
    plain: Option<LimbSum<'a>>,
}

impl<'a> LinearParts<'a> {
    fn new(cpu: &'a Cpu, sum: &Sum<'a>, plain: &Part<'a>, prime: usize) -> Self {
        let mut products = Vec::new();
        for &Term { weight, left, right } in sum.terms {
            let [first, second, ..] = left else { continue };
            let [first, second] = [first, second].map(|part| Some(cpu.limb(part, prime)));
            if right.is_empty() {
                let scalar = residue(weight, prime, &cpu.tables.fields[prime]);
                products.push((Factor::Ready(Operand::Constant(scalar)), [first, second]));
            }
            for (right, parts) in right.iter().zip([[first, second], [None, first]]) {
                let factor = cpu.limb_sum(&Part::weighted(weight, right), prime);
                products.push((
                    factor.as_operand().map_or(Factor::Weighted(factor), Factor::Ready),
                    parts,
                ));
            }
        }
        Self { products, plain: (!plain.is_empty()).then(|| cpu.limb_sum(plain, prime)) }
    }

    fn prefetch(&self, tile: &Range<usize>, ahead: &mut Ahead) {
        for (factor, parts) in &self.products {
            match factor {
                Factor::Ready(Operand::Dense(words)) => ahead.push(&words[tile.clone()]),
                Factor::Ready(_) => {}
                Factor::Weighted(sum) => sum.prefetch(tile, ahead),
            }
            // A product in the second part alone reads what the one before it has queued.
            if let [Some(first), Some(second)] = parts {
                ahead.push(&first[tile.clone()]);
                ahead.push(&second[tile.clone()]);
            }
        }
    }

    /// Adds a tile's products to `products`, and gives the rest of the first part.
    fn tile<'b>(
        &'b self,
        tile: &Range<usize>,
        products: &mut Vec<PairProduct<'b>>,
        spare: &mut dyn FnMut() -> &'b mut [u64],
        ahead: &mut Ahead,
    ) -> Base<'b> {
        for (factor, parts) in &self.products {
            let factor = match factor {
                Factor::Ready(operand) => operand.tile(tile),
                Factor::Weighted(sum) => Operand::Dense(sum.read(tile, spare(), ahead)),
            };
            let parts = parts.map(|limb| limb.map_or(&ZEROS[..], |limb| &limb[tile.clone()]));
            products.push(PairProduct { factor, parts });
        }
        self.plain.as_ref().map_or(Base::Zero, |sum| Base::Other(sum.read(tile, spare(), ahead)))
    }
}

impl Cpu {
    pub(super) fn relinearize_sum(
        &self,
        sum: &Sum,
        key: &Key,
        drop: usize,
        rounding: Rounding,
    ) -> Result<Pair> {
        let (limbs, rule) = (sum.basis.limbs, Rule::ConvertOverSpecial(rounding));
        let mut quadratic = self.tables.pool.take(limbs, self.tables.ring.n())?;
        let digits = self.digits(&Part::new(sum, 2), limbs, rule, Some(&mut quadratic))?;
        let lone: Vec<Term> =
            sum.terms.iter().copied().filter(|term| term.left.len() == 1).collect();
        let plain = Part::new(&Sum { terms: &lone, ..*sum }, 0);
        let mut result = Undivided::new(self, 2, limbs, drop, rounding)?;
        let factors: usize = sum.terms.iter().map(|term| term.right.len()).sum();
        let work = 2 * (digits.len() + sum.terms.len()) + factors + 4;
        let needs = Needs { spare_tiles: 2 + factors, work };
        self.extend(&digits, result.targets(), needs, &|mut digits, mut out, spare| {
            let prime = digits.prime;
            let (key, field) =
                (self.key_limbs(key, Digits::Each(limbs), prime)?, &self.tables.fields[prime]);
            // Over P, the sum counts for nothing.
            let linear = (prime < limbs).then(|| LinearParts::new(self, sum, &plain, prime));
            let linear = linear.unwrap_or_default();
            let (stream, ahead) = (out.stay() && self.streams(2 * limbs), &mut Ahead::default());
            let own = |tile: &Range<usize>| {
                if prime < limbs { &quadratic.limb(prime)[tile.clone()] } else { &[] }
            };
            for [tile, next] in self.tiles_and_next() {
                ahead.clear();
                ahead.push(own(&next));
                prefetch_key(&key, &next, ahead);
                linear.prefetch(&next, ahead);
                digits.advance(&tile, ahead);
                let mut spare = spare.iter_mut();
                let spare = &mut || spare.next().expect("a tile for each factor");
                let own = self.own_digit(own(&tile), prime, spare());
                let mut products = key_products(&digits, own, &key, &tile);
                let plain = linear.tile(&tile, &mut products, spare, ahead);
                let [first, second] = outputs(&mut out.limbs, &tile, stream);
                self.kernels.long_dot_pair([first.onto(plain), second], &products, field, ahead);
            }
            out.finish(self, prime);
            Ok(())
        })?;
        std::mem::drop((digits, quadratic));
        Ok(result.divide(self)?.remove(0))
    }
}
