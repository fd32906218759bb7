//! The registers of 64 threads, laid out so that an operation on all of them is a few vector instructions.

pub(super) const LANES: usize = 64;
pub(super) const WARP: usize = 32;

pub(super) type Lanes = [u64; LANES];

/// Defines a function that runs its body as compiled for the widest vectors that this CPU has.
macro_rules! widest_vectors {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident($($parameter:ident: $type:ty),*) $(-> $result:ty)? $body:block) => {
        $(#[$doc])*
        #[inline(never)]
        $visibility fn $name($($parameter: $type),*) $(-> $result)? {
            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx512dq,avx512vl,avx512bw,bmi1,bmi2,popcnt")]
                #[inline(never)]
                fn avx512($($parameter: $type),*) $(-> $result)? $body

                #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
                #[inline(never)]
                fn avx2($($parameter: $type),*) $(-> $result)? $body

                // SAFETY: each is called only if its features were detected.
                match *$crate::exec::lanes::VECTOR_BITS {
                    512 => return unsafe { avx512($($parameter),*) },
                    256 => return unsafe { avx2($($parameter),*) },
                    _ => {}
                }
            }
            $body
        }
    };
}

pub(super) use widest_vectors;

#[cfg(target_arch = "x86_64")]
pub(super) static VECTOR_BITS: std::sync::LazyLock<u32> = std::sync::LazyLock::new(|| {
    use std::arch::is_x86_feature_detected as has;
    match has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt") {
        true if has!("avx512dq") && has!("avx512vl") && has!("avx512bw") => 512,
        true => 256,
        false => 128,
    }
});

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

/// A register's row holds its value in each lane.
const IN_LANES: u8 = 1;
/// A register's lanes may differ. Otherwise its value is also, or only, in `scalars`.
const VARYING: u8 = 2;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Row(Lanes);

/// The last register is scratch.
#[derive(Default)]
pub(super) struct Registers {
    rows: Vec<Row>,
    scalars: Vec<u64>,
    states: Vec<u8>,
}

impl Registers {
    pub fn reset(&mut self, count: usize, constants: &[u64]) {
        self.rows.resize(self.rows.len().max(count + 1), Row([0; LANES]));
        self.scalars.clear();
        self.scalars.extend(constants);
        self.scalars.resize(count + 1, 0);
        self.states.clear();
        self.states.resize(count + 1, 0);
    }

    pub fn scratch(&self) -> u32 {
        self.states.len() as u32 - 1
    }

    /// The value, if it is known to be the same in every lane.
    #[inline(always)]
    pub fn uniform(&self, register: u32) -> Option<u64> {
        (self.states[register as usize] & VARYING == 0).then(|| self.scalars[register as usize])
    }

    #[inline(always)]
    pub fn get(&mut self, register: u32) -> &Lanes {
        let register = register as usize;
        if self.states[register] == 0 {
            (self.rows[register], self.states[register]) =
                (Row([self.scalars[register]; LANES]), IN_LANES);
        }
        &self.rows[register].0
    }

    /// The lanes in which a predicate is true.
    #[inline(always)]
    pub fn mask(&mut self, register: u32) -> u64 {
        match self.uniform(register) {
            Some(value) => (value & 1).wrapping_neg(),
            None => (0..)
                .zip(self.get(register))
                .fold(0, |mask, (lane, value): (u64, _)| mask | (value & 1) << lane),
        }
    }

    #[inline(always)]
    pub fn set_uniform(&mut self, register: u32, value: u64, active: Active) {
        if active.whole {
            (self.scalars[register as usize], self.states[register as usize]) = (value, 0);
        } else {
            self.set(register, active, |_| value);
        }
    }

    /// Calls `value` for every lane, active or not.
    #[inline(always)]
    pub fn set(&mut self, register: u32, active: Active, value: impl Fn(usize) -> u64) {
        let target = if active.whole { register } else { self.scratch() } as usize;
        for (lane, slot) in self.rows[target].0.iter_mut().enumerate() {
            *slot = value(lane);
        }
        self.states[target] = IN_LANES | VARYING;
        if !active.whole {
            self.blend(register, active.mask);
        }
    }

    /// Copies the lanes of `mask` from the scratch register.
    #[inline(always)]
    pub fn blend(&mut self, register: u32, mask: u64) {
        let fresh = *self.get(self.scratch());
        self.get(register);
        self.states[register as usize] = IN_LANES | VARYING;
        for (lane, slot) in self.rows[register as usize].0.iter_mut().enumerate() {
            *slot = if mask >> lane & 1 == 1 { fresh[lane] } else { *slot };
        }
    }

    /// Access with no bounds checks, for the inner loop.
    pub fn unchecked(&mut self) -> Unchecked {
        Unchecked {
            rows: self.rows.as_mut_ptr(),
            scalars: self.scalars.as_mut_ptr(),
            states: self.states.as_mut_ptr(),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Unchecked {
    rows: *mut Row,
    scalars: *mut u64,
    states: *mut u8,
}

impl Unchecked {
    /// Whether the result of an operation varies. If it does, its operands are now in their lanes.
    ///
    /// # Safety
    /// The registers must be in the file that this came from, which nothing else has used since.
    #[inline(always)]
    pub unsafe fn prepare(self, [result, a, b, c]: [usize; 4]) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            let (x, y, z) = (*self.states.add(a), *self.states.add(b), *self.states.add(c));
            let varies = (x | y | z) & VARYING != 0;
            if varies && x & y & z & IN_LANES == 0 {
                for operand in [a, b, c] {
                    if *self.states.add(operand) == 0 {
                        *self.rows.add(operand) = Row([*self.scalars.add(operand); LANES]);
                        *self.states.add(operand) = IN_LANES;
                    }
                }
            }
            *self.states.add(result) = if varies { IN_LANES | VARYING } else { 0 };
            varies
        }
    }

    /// Sets the first register to `function` of the others.
    ///
    /// # Safety
    /// As for [`Self::prepare`], which must just have returned `varies` for the same registers.
    #[inline(always)]
    pub unsafe fn map(
        self,
        [result, a, b, c]: [usize; 4],
        varies: bool,
        function: impl Fn(u64, u64, u64) -> u64,
    ) {
        // SAFETY: the caller's promise. A chunk is read whole before it is written, so the result may be an operand.
        unsafe {
            if !varies {
                *self.scalars.add(result) =
                    function(*self.scalars.add(a), *self.scalars.add(b), *self.scalars.add(c));
                return;
            }
            let chunk = |register: usize, index: usize| {
                self.rows.add(register).cast::<[u64; 8]>().add(index)
            };
            for index in 0..LANES / 8 {
                let (x, y, z) = (*chunk(a, index), *chunk(b, index), *chunk(c, index));
                let mut values = [0; 8];
                for lane in 0..8 {
                    values[lane] = function(x[lane], y[lane], z[lane]);
                }
                *chunk(result, index) = values;
            }
        }
    }
}
