//! The key product as an epilogue of the last forward pass, with the digits looped inside.

use core::array::from_fn;

use super::fusions::Plain;
use super::gpu;
use super::ntt::{Direction, Epilogue, Held, Places, Row};
use super::place::{Limb, entry};
use crate::arguments::{HELD, KeyProduct, KeyView};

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

/// Both parts of the sum so far, divided by 2^64, as any words.
struct Sums {
    parts: [Held; 2],
    key: KeyView,
    digit: u32,
}

impl Epilogue for Sums {
    fn write(&mut self, limb: &Limb, places: &Places, values: Held) {
        self.parts = from_fn(|part| {
            let key = places.addresses(limb.in_key(self.key, self.digit)[part]).map(gpu::load_once);
            from_fn(|k| limb.prime.add_shrunk(self.parts[part][k], values[k], key[k]))
        });
    }
}

pub fn run<From: Parts>(arguments: &KeyProduct) {
    let limb = &Limb::of_block(arguments.span);
    let (prime, row) = (&limb.prime, Row::new(Direction::Forward, limb));
    let places = &row.places();
    let mut sums = Sums { parts: [[0; HELD]; 2], key: arguments.key, digit: prime.digit as u32 };

    let shrunk = |x: u64, y: u64| prime.add_shrunk(0, x, y);
    if !limb.special {
        let factor = if arguments.extended == 0 { prime.special_product } else { 1 };
        let own = from_fn(|k| {
            let [d0, d1, d2] = From::read(arguments, limb, places.first + places.offsets[k]);
            (sums.parts[0][k], sums.parts[1][k]) = (shrunk(d0, factor), shrunk(d1, factor));
            d2
        });
        // Raising a digit leaves its own limbs as they were.
        sums.write(limb, places, own);
    } else if arguments.extended != 0 {
        sums.parts[0] = places.load(limb.in_view(arguments.operands[0])).map(|d0| shrunk(d0, 1));
    }

    for digit in 0..arguments.digits {
        if !limb.is_in_digit(digit) {
            sums.digit = digit;
            row.run(&Plain(limb.in_slab(arguments.raised, digit)), &mut sums);
        }
    }

    let q = &prime.modulus;
    let target = |offset| limb.automorphism_source(arguments.inverse_galois, places.first + offset);
    let targets = Places { first: 0, offsets: places.offsets.map(target) };
    for part in 0..2 {
        let mut values = sums.parts[part].map(|sum| q.word.mul(sum, q.value));
        if arguments.onto[part].address != 0 {
            let onto = targets.load(limb.in_view(arguments.onto[part]));
            values = from_fn(|k| q.add(values[k], onto[k]));
        }
        targets.store(limb.in_slab(arguments.to, part as u32), values);
    }
}
