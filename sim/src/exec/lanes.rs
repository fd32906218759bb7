//! The registers of 64 threads, laid out so that an operation on all of them is a few vector instructions.

pub(super) const LANES: usize = 64;
pub(super) const WARP: usize = 32;
const CHUNK: usize = 8;
const CHUNKS: usize = LANES / CHUNK;
/// A register is its lanes, then one more chunk that holds its value while all lanes agree.
const ROW: usize = CHUNKS + 1;

pub(super) type Lanes = [u64; LANES];

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Chunk([u64; CHUNK]);

/// The lanes whose bits are set.
#[inline(always)]
pub(super) fn each(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize % LANES);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

/// For each warp that has any of `mask`: its first lane, and its part of the mask.
#[inline(always)]
pub(super) fn warps(mask: u64) -> impl Iterator<Item = (usize, u64)> {
    [0, WARP]
        .into_iter()
        .map(move |first| (first, mask & (u64::from(u32::MAX) << first)))
        .filter(|&(_, part)| part != 0)
}

/// The lanes that an operation runs in.
#[derive(Clone, Copy)]
pub(super) struct Active {
    pub mask: u64,
    /// Every other lane has exited, so its registers need not be kept.
    pub whole: bool,
}

#[derive(Default)]
pub(super) struct Registers {
    chunks: Vec<Chunk>,
    /// Whether a register's value is in its lanes, not in its last chunk. The last register is scratch.
    varying: Vec<bool>,
}

impl Registers {
    pub fn reset(&mut self, count: usize, constants: &[u64]) {
        self.chunks.resize(self.chunks.len().max((count + 1) * ROW), Chunk([0; CHUNK]));
        self.varying.resize(count + 1, false);
        for (register, &value) in constants.iter().enumerate() {
            self.set_uniform(register as u32, value, Active { mask: u64::MAX, whole: true });
        }
    }

    /// The value, if it is known to be the same in every lane.
    #[inline(always)]
    pub fn uniform(&self, register: u32) -> Option<u64> {
        (!self.varying[register as usize])
            .then(|| self.chunks[register as usize * ROW + CHUNKS].0[0])
    }

    #[inline(always)]
    fn row(&mut self, register: usize) -> &mut Lanes {
        // SAFETY: a chunk is eight `u64`s with no padding, and the slice has eight chunks.
        unsafe { &mut *self.chunks[register * ROW..][..CHUNKS].as_mut_ptr().cast() }
    }

    #[inline(always)]
    pub fn get(&mut self, register: u32) -> &Lanes {
        if let Some(value) = self.uniform(register) {
            *self.row(register as usize) = [value; LANES];
        }
        self.row(register as usize)
    }

    /// The lanes in which a predicate is true.
    #[inline(always)]
    pub fn mask(&mut self, register: u32) -> u64 {
        match self.uniform(register) {
            Some(value) => (value & 1).wrapping_neg(),
            None => (0..)
                .zip(self.row(register as usize))
                .fold(0, |mask, (lane, value): (u64, _)| mask | (*value & 1) << lane),
        }
    }

    #[inline(always)]
    pub fn set_uniform(&mut self, register: u32, value: u64, active: Active) {
        if active.whole {
            self.chunks[register as usize * ROW + CHUNKS] = Chunk([value; CHUNK]);
            self.varying[register as usize] = false;
        } else {
            self.set(register, active, |_| value);
        }
    }

    /// Calls `value` for every lane, active or not.
    #[inline(always)]
    pub fn set(&mut self, register: u32, active: Active, value: impl Fn(usize) -> u64) {
        let target = self.target(register, active);
        for (lane, slot) in self.row(target as usize).iter_mut().enumerate() {
            *slot = value(lane);
        }
        self.varying[target as usize] = true;
        self.commit(register, active);
    }

    /// Where to compute a new value for `register`, before [`Self::commit`].
    #[inline(always)]
    pub fn target(&self, register: u32, active: Active) -> u32 {
        if active.whole { register } else { self.varying.len() as u32 - 1 }
    }

    #[inline(always)]
    pub fn commit(&mut self, register: u32, active: Active) {
        if !active.whole {
            self.blend(register, active.mask);
        }
    }

    #[inline(never)]
    fn blend(&mut self, register: u32, mask: u64) {
        let fresh = *self.get(self.varying.len() as u32 - 1);
        self.get(register);
        self.varying[register as usize] = true;
        let row = self.row(register as usize);
        each(mask).for_each(|lane| row[lane] = fresh[lane]);
    }

    /// Sets every lane of `result` to `function` of the operands, and only once if they are all uniform.
    #[inline(always)]
    pub fn map(
        &mut self,
        result: u32,
        operands: [u32; 3],
        function: impl Fn(u64, u64, u64) -> u64,
    ) {
        let [a, b, c] = operands.map(|register| self.varying[register as usize]);
        self.varying[result as usize] = a | b | c;
        let base = self.chunks.as_mut_ptr();
        // SAFETY: `varying` was just indexed by each register, and `reset` keeps a row for each of its entries.
        unsafe {
            let row = |register: u32, varying: bool| {
                base.add(register as usize * ROW + if varying { 0 } else { CHUNKS })
            };
            let (mut x, mut y, mut z) =
                (row(operands[0], a), row(operands[1], b), row(operands[2], c));
            let out = row(result, a | b | c);
            if !(a | b | c) {
                *out = Chunk([function((*x).0[0], (*y).0[0], (*z).0[0]); CHUNK]);
                return;
            }
            for chunk in 0..CHUNKS {
                let (Chunk(xs), Chunk(ys), Chunk(zs)) = (*x, *y, *z);
                let mut values = [0; CHUNK];
                for lane in 0..CHUNK {
                    values[lane] = function(xs[lane], ys[lane], zs[lane]);
                }
                *out.add(chunk) = Chunk(values);
                (x, y, z) = (x.add(a.into()), y.add(b.into()), z.add(c.into()));
            }
        }
    }
}
