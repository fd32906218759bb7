//! Primes, bases and polynomials.

use std::sync::Arc;

use num_bigint::BigUint;

use super::archive::Fork;
use super::cursor::Span;
use super::input::Input;
use super::parser::{Limit, Object, Parser};
use crate::Result;
use crate::math::MAX_PRIME_BITS;
use crate::math::ring::{LOG_N_RANGE, MAX_LIMBS};
use crate::openfhe::layout::{BASE, Class, ELEMENT, EVALUATION_FORM, Limb};

const LIMBS: Limit = Limit(2 * MAX_LIMBS, "primes in a basis");
const WORDS: Limit = Limit(2 * MAX_LIMBS, "words in a modulus");

/// Where a polynomial's evaluations lie in its file.
pub struct StoredPoly {
    /// Not empty, and of one ring dimension.
    pub basis: Arc<[Limb]>,
    spans: Box<[Span]>,
}

impl StoredPoly {
    /// `out` has the ring's dimension.
    pub fn read(&self, input: &Input, limb: usize, out: &mut [u64]) -> Result<()> {
        input.residues(self.spans[limb], self.basis[limb].prime, out)
    }
}

impl Parser<'_> {
    pub fn integer(&mut self, name: &str) -> Result<u64> {
        self.open(name, Class::Integer)?;
        let value = self.u64("v")?;
        self.close(1).map(|()| value)
    }

    /// Low word first.
    fn big_integer(&mut self, name: &str) -> Result<Vec<u64>> {
        self.open(name, Class::BigInteger)?;
        let words = self.list("v", WORDS, &mut |parser| parser.u64(ELEMENT))?;
        self.u32("m")?;
        self.close(1).map(|()| words)
    }

    /// log₂ N, from the cyclotomic order and the ring dimension.
    fn dimension(&mut self) -> Result<u32> {
        let (order, n) = (self.u32("co")?, self.u32("rd")?);
        let sound = n.is_power_of_two() && n.checked_mul(2) == Some(order);
        self.ensure(sound, "the ring dimension is not a power of two and half the order")?;
        if !LOG_N_RANGE.contains(&n.ilog2()) {
            let feature = "a ring dimension outside 2^4 to 2^17";
            return Err(self.unsupported(feature, "make the context with one in that range"));
        }
        Ok(n.ilog2())
    }

    fn limb(&mut self, name: &str) -> Result<Limb> {
        self.open_pointer(name, None)?;
        let object = self.shared(|parser| {
            parser.open("data", Class::Limb)?;
            parser.open(BASE, Class::LimbBase)?;
            let log_n = parser.dimension()?;
            let (prime, root) = (parser.integer("cm")?, parser.integer("ru")?);
            let sound = prime >> MAX_PRIME_BITS == 0 && (1..prime).contains(&root);
            parser.ensure(
                sound,
                "a prime or a root is out of range, or OpenFHE's words are not of 64 bits",
            )?;
            parser.integer("bm")?;
            parser.integer("br")?;
            parser.close(2)?;
            Ok(Object::Limb(Limb { log_n, prime, root }))
        })?;
        if let Object::Limb(limb) = object { Ok(limb) } else { Err(self.wrong_reference()) }
    }

    pub fn basis(&mut self, name: &str) -> Result<Arc<[Limb]>> {
        self.open_pointer(name, None)?;
        let object = self.shared(|parser| {
            let is_first = !parser.seen.contains(Class::Basis);
            parser.open("data", Class::Basis)?;
            parser.open(BASE, Class::BasisBase)?;
            let log_n = parser.dimension()?;
            if is_first && parser.archive.takes(Fork::OldRing)? {
                return Err(parser.too_old("a file of OpenFHE 1.0 or older"));
            }
            let modulus = parser.big_integer("cm")?;
            for unused in ["ru", "bm", "br"] {
                parser.big_integer(unused)?;
            }
            parser.close(1)?;
            let limbs = parser.list("p", LIMBS, &mut |parser| parser.limb(ELEMENT))?;
            let uniform = !limbs.is_empty() && limbs.iter().all(|limb| limb.log_n == log_n);
            parser.ensure(uniform, "a basis is empty, or mixes ring dimensions")?;
            let product: BigUint = limbs.iter().map(|limb| limb.prime).product();
            let agrees = product.iter_u64_digits().eq(modulus);
            parser.ensure(agrees, "a modulus is not the product of its primes")?;
            if is_first && parser.archive.takes(Fork::OldBasis)? {
                return Err(parser.too_old("a file of OpenFHE 1.1 or older"));
            }
            parser.close(1)?;
            Ok(Object::Basis(limbs.into()))
        })?;
        if let Object::Basis(basis) = object { Ok(basis) } else { Err(self.wrong_reference()) }
    }

    fn form(&mut self) -> Result<()> {
        let form = self.u32("f")?;
        self.ensure(form == EVALUATION_FORM, "a polynomial is not in evaluation form")
    }

    fn limb_poly(&mut self) -> Result<(Limb, Span)> {
        self.open(ELEMENT, Class::LimbPoly)?;
        self.open_pointer("v", None)?;
        self.archive.open("ptr_wrapper")?;
        let valid = self.archive.unsigned("valid", 1)?;
        self.ensure(valid == 1, "a limb has no residues")?;
        self.open("data", Class::Residues)?;
        let (span, prime) = (self.archive.residues("v")?, self.integer("m")?);
        self.close(3)?;
        self.form()?;
        let limb = self.limb("p")?;
        let agrees = limb.prime == prime && self.archive.fits(span, 1 << limb.log_n);
        self.ensure(agrees, "a limb's residues do not match its prime or its ring dimension")?;
        self.close(1).map(|()| (limb, span))
    }

    pub fn poly(&mut self, name: &str) -> Result<StoredPoly> {
        self.open(name, Class::Poly)?;
        let limbs = self.list("v", LIMBS, &mut Self::limb_poly)?;
        self.form()?;
        let basis = self.basis("p")?;
        let agrees = limbs.iter().map(|(limb, _)| limb).eq(basis.iter());
        self.ensure(agrees, "a polynomial's limbs are not those of its basis")?;
        self.close(1)?;
        Ok(StoredPoly { basis, spans: limbs.iter().map(|&(_, span)| span).collect() })
    }

    pub fn polys(&mut self, name: &str, limit: Limit) -> Result<Vec<StoredPoly>> {
        let mut polys = self.list(name, limit, &mut |parser| parser.poly(ELEMENT))?;
        polys.shrink_to_fit();
        Ok(polys)
    }
}
