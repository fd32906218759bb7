//! The inner product of hybrid key switching (Han and Ki, "Better Bootstrapping for Approximate
//! Homomorphic Encryption", 2020), fused into the last pass of each digit's forward NTT.

use core::array::from_fn;

use super::fusions::Plain;
use super::gpu;
use super::ntt::{Direction, Epilogue, Held, Places, Row};
use super::place::{Limb, entry};
use crate::arguments::{HELD, KeyProduct, KeyView, PARKED};

/// Where the three parts (d₀, d₁, d₂) come from.
pub trait Parts {
    /// Entry `i` of each, reduced, for a prime of Q.
    fn read(arguments: &KeyProduct, limb: &Limb, i: u32) -> [u64; 3];
}

pub struct Stored;

impl Parts for Stored {
    fn read(arguments: &KeyProduct, limb: &Limb, i: u32) -> [u64; 3] {
        from_fn(|part| match arguments.operands[part] {
            view if part == 1 && view.address == 0 => 0,
            view => gpu::load(entry(limb.in_view(view), i)),
        })
    }
}

pub struct Tensor;

impl Parts for Tensor {
    fn read(arguments: &KeyProduct, limb: &Limb, i: u32) -> [u64; 3] {
        let [a0, a1, b0, b1] =
            arguments.operands.map(|view| gpu::load(entry(limb.in_view(view), i)));
        let q = &limb.prime.modulus;
        let (d0, d2) = (q.mul(a0, b0), q.mul(a1, b1));
        [d0, q.sub(q.mul(q.add(a0, a1), q.add(b0, b1)), q.add(d0, d2)), d2]
    }
}

/// Both parts of the sum so far, divided by 2^64 and not reduced. [`PARKED`] of these words live in
/// shared memory, because a thread has too few registers for them all.
struct Sums {
    held: [u64; 2 * HELD],
    parked: u32,
    key: KeyView,
    digit: u32,
}

impl Sums {
    fn new(key: KeyView, parked: u32) -> Self {
        let mut sums = Self { held: [0; 2 * HELD], parked, key, digit: 0 };
        (0..2 * HELD).for_each(|slot| sums.set(slot, 0));
        sums
    }

    fn parking(&self, slot: usize) -> Option<u32> {
        ((slot as u32) < PARKED).then_some(self.parked + 8 * 32 * slot as u32)
    }

    fn get(&self, slot: usize) -> u64 {
        self.parking(slot).map_or(self.held[slot], gpu::load_shared)
    }

    fn set(&mut self, slot: usize, value: u64) {
        match self.parking(slot) {
            Some(address) => gpu::store_shared(address, value),
            None => self.held[slot] = value,
        }
    }
}

impl Epilogue for Sums {
    fn write(&mut self, limb: &Limb, places: &Places, values: Held) {
        for part in 0..2 {
            // Keeps the assembler from loading both parts at once, which would spill registers.
            gpu::sync_warp();
            let key = places.addresses(limb.in_key(self.key, self.digit)[part]).map(gpu::load_once);
            for k in 0..HELD {
                let slot = part * HELD + k;
                self.set(
                    slot,
                    limb.prime.add_montgomery_product(self.get(slot), values[k], key[k]),
                );
            }
        }
    }
}

/// The entries that are finished together: more would hide more latency, but spill registers.
const FINISHED: usize = 2;

pub fn run<From: Parts>(arguments: &KeyProduct) {
    let limb = &Limb::of_block(arguments.span);
    let row = Row::with_spare_words(Direction::Forward, limb, PARKED);
    let mut sums = Sums::new(arguments.key, row.spare_word());
    for digit in 0..arguments.digits {
        if !limb.is_in_digit(digit) {
            sums.digit = digit;
            row.run(&Plain(limb.in_slab(arguments.raised, digit)), &mut sums);
        }
    }

    let (places, prime) = (row.places(), &limb.prime);
    for first in (0..HELD / FINISHED).map(|run| run * FINISHED) {
        let indices: [u32; FINISHED] = from_fn(|k| places.first + places.offsets[first + k]);
        let rest = terms_without_ntt::<From>(arguments, limb, indices);
        for (k, rest) in rest.iter().enumerate() {
            let target = limb.automorphism_source(arguments.inverse_galois, indices[k]);
            for (part, rest) in rest.iter().enumerate() {
                let mut total =
                    (u128::from(prime.make_room(sums.get(part * HELD + first + k))) << 64) + rest;
                if arguments.onto[part].address != 0 {
                    total +=
                        u128::from(gpu::load(entry(limb.in_view(arguments.onto[part]), target)));
                }
                gpu::store(
                    entry(limb.in_slab(arguments.to, part as u32), target),
                    prime.reduce_wide(total),
                );
            }
        }
    }
}

/// The terms that need no NTT: d₀, d₁, and the product for the limb's own digit, in which ModUp
/// leaves d₂ as it is. Their sum is under 2q².
fn terms_without_ntt<From: Parts>(
    arguments: &KeyProduct,
    limb: &Limb,
    indices: [u32; FINISHED],
) -> [[u128; 2]; FINISHED] {
    let times = |x: u64, y: u64| u128::from(x) * u128::from(y);
    if !limb.special {
        let factor = if arguments.extended == 0 { limb.prime.special_product } else { 1 };
        let key = limb.in_key(arguments.key, limb.prime.digit as u32);
        indices.map(|i| {
            let d = From::read(arguments, limb, i);
            from_fn(|part| {
                times(d[part], factor) + times(d[2], gpu::load_once(entry(key[part], i)))
            })
        })
    } else if arguments.extended != 0 {
        indices.map(|i| [gpu::load(entry(limb.in_view(arguments.operands[0]), i)).into(), 0])
    } else {
        [[0; 2]; FINISHED]
    }
}
