//! The fused sum of products.

use std::collections::hash_map::{Entry, HashMap};

use super::arithmetic::encrypted_first;
use super::combination::{Combination, Factor};
use super::plaintext::{Plain, Side};
use super::{Ciphertext, Evaluator, Operand};
use crate::backend::Rounding;
use crate::{Error, Result};

impl Evaluator {
    /// Σ aᵢ·bᵢ in one pass, with one relinearization at most. Spends one level.
    ///
    /// Each pair holds at least one ciphertext. The result is that of the products written out:
    /// a plain vector is padded to the slots of its own partner, and an `i64` spends no level.
    ///
    /// # Errors
    /// Those of [`mul`](Self::mul) and [`add`](Self::add), and [`Error::InvalidArgument`] for no pairs.
    pub fn dot<'a, A, B>(&self, pairs: impl IntoIterator<Item = (A, B)>) -> Result<Ciphertext>
    where
        A: Into<Operand<'a>>,
        B: Into<Operand<'a>>,
    {
        let pairs = pairs.into_iter().map(|(a, b)| encrypted_first(a.into(), b.into()));
        let is_fused = |&(x, other): &(&Ciphertext, Side)| match other {
            Side::Plain(Plain::Integer(_)) if !self.context.is_manual() => false,
            Side::Plain(_) => x.has_standard_scale(),
            Side::Encrypted(y) => x.has_standard_scale() && y.has_standard_scale(),
        };
        let (fused, apart): (Vec<_>, Vec<_>) =
            pairs.collect::<Result<Vec<_>>>()?.into_iter().partition(is_fused);
        let mut total = (!fused.is_empty()).then(|| self.sum_of_products(&fused)).transpose()?;
        for (x, other) in apart {
            let product = self.multiply(x, other)?;
            match &mut total {
                Some(total) => self.add_assign(total, &product)?,
                None => total = Some(product),
            }
        }
        total.ok_or_else(|| Error::argument("a dot product needs at least one term"))
    }

    /// There is at least one pair, and every ciphertext has its level's scale.
    fn sum_of_products(&self, pairs: &[(&Ciphertext, Side)]) -> Result<Ciphertext> {
        let (first, first_other) = pairs[0];
        let quadratic = pairs.iter().any(|(_, other)| matches!(other, Side::Encrypted(_)));
        let prepare =
            |x| self.rescale_if_due(if quadratic { self.relinearize(x)? } else { self.adopt(x)? });
        let mut factors = Factors::default();
        for &(x, other) in pairs {
            factors.insert(x, matches!(other, Side::Encrypted(_)), prepare)?;
            if let Side::Encrypted(y) = other {
                factors.insert(y, true, prepare)?;
            }
        }
        let limbs = factors.level(self)?;
        let degree = |x, other| match other {
            Side::Encrypted(y) => factors.get(x).degree + factors.get(y).degree,
            Side::Plain(_) => factors.get(x).degree + 1,
        };
        let left = degree(first, first_other);
        let like = factors.get(first).clone().truncated(limbs);
        like.require_levels("a product", (left - like.degree) as usize)?;
        let mut sum = Combination::new(self, &like, self.context.standard(limbs, left).checked()?);
        factors.0.values().try_for_each(|(x, _)| sum.admit(x))?;
        for &(x, other) in pairs {
            let right = degree(x, other);
            if right != left {
                return Err(Error::ScaleMismatch { left, right });
            }
            match other {
                Side::Encrypted(y) => {
                    sum.add_product(Factor::One, factors.get(x), factors.get(y))?
                }
                Side::Plain(plain) => sum.add_plain_product(plain, factors.get(x))?,
            }
        }
        if quadratic { sum.relinearize(Rounding::Nearest) } else { sum.combine() }
    }
}

/// Each distinct ciphertext, prepared once, and whether it multiplies another ciphertext.
#[derive(Default)]
struct Factors(HashMap<*const Ciphertext, (Ciphertext, bool)>);

impl Factors {
    fn get(&self, x: &Ciphertext) -> &Ciphertext {
        &self.0[&std::ptr::from_ref(x)].0
    }

    fn insert<'a>(
        &mut self,
        x: &'a Ciphertext,
        paired: bool,
        prepare: impl FnOnce(&'a Ciphertext) -> Result<Ciphertext>,
    ) -> Result<()> {
        match self.0.entry(x) {
            Entry::Occupied(mut entry) => entry.get_mut().1 |= paired,
            Entry::Vacant(entry) => drop(entry.insert((prepare(x)?, paired))),
        }
        Ok(())
    }

    /// Picks the common limbs. A plain factor makes up for any scale, but a ciphertext that
    /// multiplies another must have the standard one there.
    fn level(&mut self, eval: &Evaluator) -> Result<usize> {
        let context = &eval.context;
        let limbs = self.0.values().map(|(x, _)| x.limbs).fold(context.limbs(), usize::min);
        for (x, _) in self.0.values_mut().filter(|(_, paired)| *paired) {
            *x = eval.adjust_to(x.clone(), context.standard(limbs, x.degree))?;
        }
        Ok(limbs)
    }
}
