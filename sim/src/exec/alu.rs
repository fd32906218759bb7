//! The arithmetic, written without branches so that each operation compiles to vector code.

use super::lanes::{Active, Registers};
use crate::ptx::{Alu, Op};

const LOW: u64 = u32::MAX as u64;

#[inline(always)]
pub(super) fn apply(registers: &mut Registers, alu: Alu, op: &Op, active: Active) {
    let [result, a, b, c, _] = op.registers;
    let (target, width) = (registers.target(result, active), op.immediate);
    macro_rules! map {
        (|$a:pat_param, $b:pat_param, $c:pat_param| $value:expr) => {
            registers.map(
                target,
                [a, b, c],
                #[inline(always)]
                |$a: u64, $b: u64, $c: u64| $value & width,
            )
        };
    }
    match alu {
        Alu::Move => map!(|a, _, _| a),
        Alu::Add => map!(|a, b, c| a.wrapping_add(b).wrapping_add(c)),
        Alu::Sub => map!(|a, b, c| a.wrapping_sub(b).wrapping_sub(c)),
        Alu::Carry(mask) => {
            map!(|a, b, c| u64::from((a ^ mask < b) | ((a ^ mask == b) & (c != 0))))
        }
        Alu::Borrow => map!(|a, b, c| u64::from((a < b) | ((a == b) & (c != 0)))),
        Alu::MulAdd => map!(|a, b, c| a.wrapping_mul(b).wrapping_add(c)),
        Alu::MulAddNarrow => map!(|a, b, c| ((a & LOW) * (b & LOW)).wrapping_add(c)),
        Alu::MulHigh => {
            // Hiding the mask keeps the compiler from folding the four vector products back into one scalar product.
            let low = std::hint::black_box(LOW);
            map!(|a, b, _| {
                let middle = (a >> 32) * (b & LOW) + (((a & LOW) * (b & LOW)) >> 32);
                let other = (a & LOW) * (b >> 32) + (middle & low);
                (a >> 32) * (b >> 32) + (middle >> 32) + (other >> 32)
            });
        }
        Alu::And => map!(|a, b, _| a & b),
        Alu::Or => map!(|a, b, _| a | b),
        Alu::Xor => map!(|a, b, _| a ^ b),
        Alu::ShiftLeft => map!(|a, b, c| (if b < 64 { a << (b % 64) } else { 0 }) | c),
        Alu::ShiftRight => map!(|a, b, c| (if b < 64 { a >> (b % 64) } else { 0 }) & !c),
        Alu::ShiftRightSigned => map!(|a, b, _| (a as i64 >> b.min(63)) as u64),
        Alu::SignExtend => map!(|a, b, _| ((a << (b % 64)) as i64 >> (b % 64)) as u64),
        Alu::Equal => map!(|a, b, c| u64::from(a == b) ^ c),
        Alu::Less => map!(|a, b, c| u64::from(a < b) ^ c),
        Alu::LessSigned => map!(|a, b, c| u64::from((a as i64) < b as i64) ^ c),
        Alu::Min => map!(|a, b, _| a.min(b)),
        Alu::Max => map!(|a, b, _| a.max(b)),
        Alu::Select => map!(|a, b, c| b ^ ((a ^ b) & c.wrapping_neg())),
        Alu::Scalar(function) => map!(|a, b, c| function(a, b, c)),
    }
    registers.commit(result, active);
}
