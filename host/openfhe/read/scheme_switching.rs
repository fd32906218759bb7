//! The state of OpenFHE's switching between CKKS and FHEW. CKKS work needs none of it, so it is
//! stepped over, with the checks that every other part of a file gets.

use super::objects::PARTS;
use super::parser::Parser;
use crate::Result;
use crate::openfhe::layout::{BASE, Class, EVAL_KEY_TYPE, SWITCHING_TYPE};

impl Parser<'_> {
    /// Returns whether a setup call, such as `EvalCKKStoFHEWSetup`, has filled the state.
    pub fn switching_state(&mut self) -> Result<bool> {
        if !self.open_nullable("schswitch", Some(SWITCHING_TYPE))? {
            return Ok(false);
        }
        // The contexts inside have no such state, and refusing one bounds the recursion.
        self.ensure(!self.in_switching_state, "a scheme-switching state holds another")?;
        self.in_switching_state = true;
        self.unshared()?;
        for name in ["data", BASE, BASE] {
            self.archive.open(name)?;
        }
        self.close(2)?;
        let mut is_set_up = false;
        for name in ["QLWE", "QCKKS1", "QCKKS2"] {
            is_set_up |= self.integer(name)? != 0;
        }
        for name in ["slots", "ctxts", "bCF", "bFC", "lCF", "lFC"] {
            is_set_up |= self.u32(name)? != 0;
        }
        for name in ["argmin", "oneHot", "alt"] {
            self.archive.flag(name)?;
        }
        if self.open_nullable("swkCF", Some(EVAL_KEY_TYPE))? {
            self.key_members(None)?;
        }
        if self.open_nullable("ctKS", None)? {
            self.unused_ciphertext()?;
        }
        self.in_switching_state = false;
        self.close(3).map(|()| is_set_up)
    }

    fn unused_ciphertext(&mut self) -> Result<()> {
        self.unshared()?;
        self.open("data", Class::Ciphertext)?;
        self.open(BASE, Class::Owner)?;
        self.key_tag(1)?;
        self.polys("v", PARTS)?;
        self.bookkeeping()?;
        self.close(3)
    }
}
