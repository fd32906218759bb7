//! A backend that computes nothing, so that a program can be checked before it is run.

use std::sync::Arc;

use super::*;
use crate::Error;

pub struct Dry(pub Arc<Ring>);

impl Dry {
    fn poly(&self, basis: Basis) -> Poly {
        Poly::new(Shape { basis, log_len: self.0.log_n() }, ())
    }

    fn pair(&self, basis: Basis) -> Pair {
        [self.poly(basis), self.poly(basis)]
    }
}

impl Backend for Dry {
    fn ring(&self) -> &Ring {
        &self.0
    }

    fn describe(&self) -> String {
        "dry run".into()
    }

    fn holds(&self, _: &Poly) -> bool {
        true
    }

    fn upload(&self, shape: Shape, _: Form, _: &Fill) -> Result<Poly> {
        Ok(Poly::new(shape, ()))
    }

    fn download(&self, _: &Poly, _: Basis, _: Form) -> Result<Vec<u64>> {
        Err(Error::argument("the result of a dry run has no value"))
    }

    fn wait(&self) -> Result<()> {
        Ok(())
    }

    fn combine(&self, sum: &Sum) -> Result<Vec<Poly>> {
        Ok(vec![self.poly(sum.basis); sum.parts()])
    }

    fn rescale(&self, sum: &Sum) -> Result<Vec<Poly>> {
        Ok(vec![self.poly(Basis::q(sum.basis.limbs - 1)); sum.parts()])
    }

    fn relinearize(&self, sum: &Sum, _: &Key, drop: usize, _: Rounding) -> Result<Pair> {
        Ok(self.pair(Basis::q(sum.basis.limbs - drop)))
    }

    fn rotate(&self, _: &Pair, limbs: usize, by: &[GaloisKey], _: Rounding) -> Result<Vec<Pair>> {
        Ok(vec![self.pair(Basis::q(limbs)); by.len()])
    }

    fn baby_steps(
        &self,
        _: &Pair,
        limbs: usize,
        _: &[GaloisKey],
        groups: &[Vec<Diagonal>],
    ) -> Result<Vec<Pair>> {
        Ok(vec![self.pair(Basis::qp(limbs)); groups.len()])
    }

    fn extended_baby_steps(
        &self,
        x: &Pair,
        limbs: usize,
        babies: &[GaloisKey],
        groups: &[Vec<Diagonal>],
    ) -> Result<Vec<Pair>> {
        self.baby_steps(x, limbs, babies, groups)
    }

    fn giant_step(&self, _: &Pair, limbs: usize, _: GaloisKey, _: Option<&Pair>) -> Result<Pair> {
        Ok(self.pair(Basis::qp(limbs)))
    }

    fn mod_down(&self, _: &Pair, limbs: usize, drop: usize) -> Result<Pair> {
        Ok(self.pair(Basis::q(limbs - drop)))
    }

    fn mod_raise(&self, _: &Pair, limbs: usize) -> Result<Pair> {
        Ok(self.pair(Basis::q(limbs)))
    }
}
