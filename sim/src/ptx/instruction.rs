//! One PTX instruction, split into its name, modifiers and operands.

use super::Space;
use super::text::{Type, first_word, list, until};
use crate::fault::{Fault, Result, violation};

pub(super) struct Instruction<'a> {
    pub name: &'a str,
    pub modifiers: Vec<&'a str>,
    types: Vec<Type>,
    operands: Vec<&'a str>,
}

impl<'a> Instruction<'a> {
    pub fn parse(text: &'a str) -> Self {
        let (opcode, operands) = first_word(text);
        let (name, suffixes) = until(opcode, '.');
        let suffixes = suffixes.split_terminator('.');
        let types = suffixes.clone().filter_map(Type::parse).collect();
        let modifiers = suffixes.filter(|suffix| Type::parse(suffix).is_none()).collect();
        Self { name, modifiers, types, operands: list(operands) }
    }

    /// Consumes a modifier. Any that is left over makes the instruction unknown.
    pub fn take(&mut self, modifier: &str) -> bool {
        self.take_one(&[modifier]).is_ok()
    }

    pub fn take_one(&mut self, choices: &[&str]) -> Result<&'a str> {
        let place = self
            .modifiers
            .iter()
            .position(|modifier| choices.contains(modifier))
            .ok_or_else(unknown)?;
        Ok(self.modifiers.remove(place))
    }

    pub fn types<const N: usize>(&self) -> Result<[Type; N]> {
        self.types[..].try_into().map_err(|_| unknown())
    }

    pub fn operands<const N: usize>(&self) -> Result<[&'a str; N]> {
        self.operands[..].try_into().map_err(|_| unknown())
    }

    pub fn result_and_sources<const N: usize>(&self) -> Result<(&'a str, [&'a str; N])> {
        let (result, sources) = self.operands.split_first().ok_or_else(unknown)?;
        Ok((result, sources.try_into().map_err(|_| unknown())?))
    }

    pub fn is_consumed(&self) -> bool {
        self.modifiers.is_empty()
    }

    pub fn space(&mut self) -> Space {
        match self.take_one(&[
            "global",
            "const",
            "shared",
            "shared::cta",
            "local",
            "param",
            "param::entry",
        ]) {
            Ok("global") => Space::Global,
            Ok("const") => Space::Const,
            Ok("shared" | "shared::cta") => Space::Shared,
            Ok("local") => Space::Local,
            Ok(_) => Space::Param,
            Err(_) => Space::Generic,
        }
    }
}

pub(super) fn unknown() -> Fault {
    violation!("unknown instruction")
}
