//! Removes about half of the operations that lowering makes, most of them the packing and unpacking of halves.

use std::collections::HashMap;

use super::{Alu, Kind, Op, ZERO, branch_targets};

const LOW: u64 = u32::MAX as u64;

/// A register, and how often it had been written.
type Value = (u32, u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Expression {
    alu: Alu,
    mask: u64,
    operands: [Value; 3],
}

/// What is known about registers since the start of the current basic block.
struct Facts {
    versions: Vec<u32>,
    definitions: HashMap<Value, Expression>,
    holders: HashMap<Expression, Value>,
    /// The register that holds the constant 32.
    half: u32,
}

impl Facts {
    fn value(&self, register: u32) -> Value {
        (register, self.versions[register as usize])
    }

    fn is_current(&self, value: Value) -> bool {
        self.value(value.0) == value
    }

    /// The expression that `register` holds, if its operands still hold what they did.
    fn definition(&self, register: u32) -> Option<Expression> {
        let current = |expression: &Expression| {
            expression.operands.iter().all(|&operand| self.is_current(operand))
        };
        self.definitions.get(&self.value(register)).copied().filter(current)
    }

    /// The earliest register that agrees with `register` in the `needed` bits.
    fn source(&self, register: u32, needed: u64) -> u32 {
        match self.definition(register) {
            Some(Expression { alu: Alu::Move, mask, operands: [(from, _), ..] }) => {
                let possible = self
                    .definitions
                    .get(&self.value(from))
                    .map_or(u64::MAX, |earlier| earlier.mask);
                if needed & possible & !mask == 0 { self.source(from, needed) } else { register }
            }
            _ => register,
        }
    }

    fn simplify(&self, op: &mut Op, alu: Alu) -> Alu {
        let mask = op.immediate;
        // The low bits of a sum or a product depend only on the low bits of its terms.
        let needed = match alu {
            Alu::Move | Alu::Add | Alu::Sub | Alu::MulAdd | Alu::And | Alu::Or | Alu::Xor => {
                [mask; 3]
            }
            Alu::MulAddNarrow => [LOW, LOW, mask],
            Alu::ShiftLeft if op.registers[2] == self.half => [LOW, u64::MAX, mask],
            Alu::Select => [mask, mask, u64::MAX],
            _ => [u64::MAX; 3],
        };
        let [a, b, c] = [0, 1, 2].map(|place| self.source(op.registers[place + 1], needed[place]));
        let (alu, operands) = match (alu, c) {
            (Alu::ShiftRight, ZERO) if b == ZERO => (Alu::Move, [a, ZERO, ZERO]),
            (Alu::ShiftRight, ZERO) if b == self.half => (Alu::High, [a, ZERO, ZERO]),
            (Alu::ShiftLeft, _) if b == self.half => (Alu::Pack, [a, c, ZERO]),
            (Alu::Add, ZERO) => (Alu::AddTwo, [a, b, ZERO]),
            _ => (alu, [a, b, c]),
        };
        op.registers[1..4].copy_from_slice(&operands);
        alu
    }

    fn visit(&mut self, op: &mut Op) {
        let Kind::Alu(alu) = op.kind else {
            for place in 0..op.registers.len() {
                if op.results().contains(&place) {
                    self.versions[op.registers[place] as usize] += 1;
                } else {
                    op.registers[place] = self.source(op.registers[place], u64::MAX);
                }
            }
            return;
        };
        let alu = self.simplify(op, alu);
        let operands = [1, 2, 3].map(|place| self.value(op.registers[place]));
        let mut expression = Expression { alu, mask: op.immediate, operands };
        let holder = self
            .holders
            .get(&expression)
            .copied()
            .filter(|&holder| alu != Alu::Move && self.is_current(holder));

        let result = op.registers[0];
        self.versions[result as usize] += 1;
        match holder {
            Some(holder) => {
                (expression.alu, expression.operands) = (Alu::Move, [holder, (ZERO, 0), (ZERO, 0)])
            }
            None => drop(self.holders.insert(expression, self.value(result))),
        }
        self.definitions.insert(self.value(result), expression);
        op.kind = Kind::Alu(expression.alu);
        op.registers[1..4].copy_from_slice(&expression.operands.map(|(register, _)| register));
    }
}

/// `half` is the register that holds the constant 32.
pub(super) fn optimize(ops: &mut Vec<Op>, registers: usize, half: u32) {
    let targets = branch_targets(ops);
    let mut facts = Facts {
        versions: vec![0; registers],
        definitions: HashMap::new(),
        holders: HashMap::new(),
        half,
    };
    for (at, op) in ops.iter_mut().enumerate() {
        if targets[at] {
            facts.definitions.clear();
            facts.holders.clear();
        }
        facts.visit(op);
    }

    let mut uses = vec![0u32; registers];
    ops.iter().flat_map(Op::operands).for_each(|register| uses[register as usize] += 1);
    let mut kept = vec![true; ops.len()];
    for at in (0..ops.len()).rev() {
        // The next operation takes over the counts of a dead one, so it must be in the same basic block.
        let op = ops[at];
        if matches!(op.kind, Kind::Alu(_))
            && uses[op.registers[0] as usize] == 0
            && !targets[at + 1]
        {
            op.operands().for_each(|register| uses[register as usize] -= 1);
            kept[at] = false;
        }
    }

    let (mut places, mut survivors) = (Vec::new(), Vec::new());
    let mut earlier = None;
    for (op, kept) in ops.iter().zip(kept) {
        places.push(survivors.len() as u64);
        let earlier_cost = *earlier.get_or_insert(op.earlier);
        if kept {
            survivors.push(Op { earlier: earlier_cost, ..*op });
            earlier = None;
        }
    }
    for op in survivors.iter_mut().filter(|op| matches!(op.kind, Kind::Branch)) {
        op.immediate = places[op.immediate as usize];
    }
    *ops = survivors;
}
