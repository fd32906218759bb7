//! The arithmetic, written without branches so that each operation compiles to vector code.

use super::lanes::{Active, Registers, widest_vectors};
use crate::ptx::{Alu, Step};

const LOW: u64 = u32::MAX as u64;

/// Runs a straight line of arithmetic. `registers` must have been reset for the program that `steps` are from.
#[inline(always)]
pub(super) fn run(registers: &mut Registers, steps: &[Step], active: Active) {
    if active.whole {
        return in_all_lanes(registers, steps);
    }
    for step in steps {
        let [result, a, b, c] = step.registers;
        in_all_lanes(
            registers,
            &[Step { registers: [registers.scratch() as u16, a, b, c], ..*step }],
        );
        registers.blend(result.into(), active.mask);
    }
}

widest_vectors! {
    fn in_all_lanes(registers: &mut Registers, steps: &[Step]) {
        apply(registers, steps);
    }
}

#[inline(always)]
fn apply(registers: &mut Registers, steps: &[Step]) {
    let file = registers.unchecked();
    // Hiding this mask keeps the compiler from folding four vector products back into one scalar product.
    let low = std::hint::black_box(LOW);
    for step in steps {
        let (places, width) = (step.registers.map(usize::from), u64::MAX >> (step.spare_bits % 64));
        // SAFETY: the file has every register of the program, and the scratch one.
        let varies = unsafe { file.prepare(places) };
        macro_rules! map {
            (|$a:pat_param, $b:pat_param, $c:pat_param| $value:expr) => {
                // SAFETY: as for `prepare`.
                unsafe {
                    file.map(
                        places,
                        varies,
                        #[inline(always)]
                        |$a: u64, $b: u64, $c: u64| $value & width,
                    )
                }
            };
        }
        match step.alu {
            Alu::Move => map!(|a, _, _| a),
            Alu::High => map!(|a, _, _| a >> 32),
            Alu::Pack => map!(|a, b, _| a << 32 | b),
            Alu::AddTwo => map!(|a, b, _| a.wrapping_add(b)),
            Alu::Add => map!(|a, b, c| a.wrapping_add(b).wrapping_add(c)),
            Alu::Sub => map!(|a, b, c| a.wrapping_sub(b).wrapping_sub(c)),
            Alu::CarryNarrow => map!(|a, b, c| a.wrapping_add(b).wrapping_add(c) >> 32),
            Alu::Carry => {
                map!(|a, b, c| ((a & b) | ((a | b) & !a.wrapping_add(b).wrapping_add(c))) >> 63)
            }
            Alu::Borrow => {
                map!(|a, b, c| ((!a & b) | ((!a | b) & a.wrapping_sub(b).wrapping_sub(c))) >> 63)
            }
            Alu::MulAdd => map!(|a, b, c| a.wrapping_mul(b).wrapping_add(c)),
            Alu::MulAddNarrow => map!(|a, b, c| ((a & LOW) * (b & LOW)).wrapping_add(c)),
            Alu::MulHigh => map!(|a, b, _| {
                let middle = (a >> 32) * (b & LOW) + (((a & LOW) * (b & LOW)) >> 32);
                let other = (a & LOW) * (b >> 32) + (middle & low);
                (a >> 32) * (b >> 32) + (middle >> 32) + (other >> 32)
            }),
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
            Alu::Reverse => map!(|a, b, _| a.reverse_bits() >> (b % 64)),
            alu => map!(|a, b, c| rare(alu, a, b, c)),
        }
    }
}

/// The operations that are too rare to deserve vector code. PTX leaves a division by zero unspecified.
#[inline(never)]
fn rare(alu: Alu, a: u64, b: u64, c: u64) -> u64 {
    let (x, y) = (a as i64, b as i64);
    match alu {
        Alu::Divide | Alu::Remainder | Alu::DivideSigned | Alu::RemainderSigned if b == 0 => {
            u64::MAX
        }
        Alu::Divide => a / b,
        Alu::Remainder => a % b,
        Alu::DivideSigned => x.wrapping_div(y) as u64,
        Alu::RemainderSigned => x.wrapping_rem(y) as u64,
        Alu::MulHighSigned => ((i128::from(x) * i128::from(y)) >> 64) as u64,
        Alu::MinSigned => x.min(y) as u64,
        Alu::MaxSigned => x.max(y) as u64,
        Alu::Magnitude => x.unsigned_abs(),
        Alu::CountOnes => a.count_ones().into(),
        Alu::LeadingZeros => u64::from(a.leading_zeros()).wrapping_sub(b),
        Alu::FieldSigned if c == 0 => 0,
        Alu::FieldSigned => ((x >> b.min(63)) << (64 - c.min(64)) >> (64 - c.min(64))) as u64,
        Alu::Permute => {
            let bytes = (b << 32 | a).to_le_bytes();
            let pick = |place: usize| {
                let nibble = c >> (4 * place);
                let byte = bytes[nibble as usize & 7];
                if nibble & 8 == 0 { byte } else { (byte as i8 >> 7) as u8 }
            };
            u32::from_le_bytes(std::array::from_fn(pick)).into()
        }
        _ => unreachable!("it has vector code"),
    }
}
