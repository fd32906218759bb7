//! Packs PTX's thousands of virtual registers into a few dozen, so that a register file stays in the L1 cache.

use super::{Kind, Op, branch_targets};

/// The span of operations over which a register must keep its slot.
#[derive(Clone, Copy)]
struct Life {
    first: usize,
    last: usize,
    /// Written before it is read, within one basic block: no loop can carry it.
    local: bool,
}

/// Renumbers the registers of `ops`, and returns how many there then are. The `constants` come first, in order.
pub(super) fn assign(ops: &mut [Op], virtual_registers: usize, constants: &[u32]) -> usize {
    let mut lives = lives(ops, virtual_registers);
    let mut slots = vec![0; virtual_registers];
    for (slot, &register) in constants.iter().enumerate() {
        slots[register as usize] = slot as u32;
        lives[register as usize] = None;
    }

    // A slot is taken before the same operation frees any, so a result never shares one with an operand.
    let mut events = Vec::new();
    for (register, life) in lives.iter().enumerate() {
        events.extend(
            life.iter()
                .flat_map(|life| [(life.first, false, register), (life.last, true, register)]),
        );
    }
    events.sort_unstable();
    let (mut free, mut count) = (Vec::new(), constants.len());
    for (_, ends, register) in events {
        if ends {
            free.push(slots[register]);
        } else {
            slots[register] = free.pop().unwrap_or(count as u32);
            count = count.max(slots[register] as usize + 1);
        }
    }

    for op in ops {
        op.registers = op.registers.map(|register| slots[register as usize]);
        op.guard = op.guard.map(|(register, sense)| (slots[register as usize], sense));
    }
    count
}

fn lives(ops: &[Op], registers: usize) -> Vec<Option<Life>> {
    let starts_block = branch_targets(ops);
    let branches = ops.iter().enumerate().filter(|(_, op)| matches!(op.kind, Kind::Branch));
    let loops: Vec<_> = branches
        .map(|(at, op)| (op.immediate as usize, at))
        .filter(|(head, tail)| head <= tail)
        .collect();

    let mut lives: Vec<Option<Life>> = vec![None; registers];
    let mut block_start = 0;
    for (at, op) in ops.iter().enumerate() {
        if starts_block[at] {
            block_start = at;
        }
        let guard = op.guard.map(|(register, _)| register);
        for (place, register) in op.registers.into_iter().chain(guard).enumerate() {
            let defines = op.results().contains(&place) && guard.is_none();
            let life =
                lives[register as usize].get_or_insert(Life { first: at, last: at, local: true });
            life.last = at;
            life.local &= life.first >= block_start && (life.first < at || defines);
        }
    }

    for life in lives.iter_mut().flatten().filter(|life| !life.local) {
        while let Some(&(head, tail)) = loops.iter().find(|&&(head, tail)| {
            head <= life.last && life.first <= tail && (head < life.first || life.last < tail)
        }) {
            (life.first, life.last) = (life.first.min(head), life.last.max(tail));
        }
    }
    lives
}
