//! The lowered form of a kernel.
//!
//! Every value, a predicate or carry too, is a zero-extended `u64` in a register, and so is every literal.

/// A function of up to three operands. Lowering has already sign-extended those of signed operations.
#[derive(Clone, Copy)]
pub(crate) enum Alu {
    Move,
    /// `a + b + c`
    Add,
    /// `a - b - c`
    Sub,
    /// The carry out of `a + b + c`, where the operands have this mask.
    Carry(u64),
    /// The borrow out of `a - b - c`.
    Borrow,
    /// `a * b + c`
    MulAdd,
    /// `a * b + c`, where `a` and `b` are below 2^32.
    MulAddNarrow,
    MulHigh,
    And,
    Or,
    Xor,
    /// `(a << b) | c`
    ShiftLeft,
    /// `(a >> b) & !c`
    ShiftRight,
    ShiftRightSigned,
    /// Extends the sign over the top `b` bits.
    SignExtend,
    /// `(a == b) ^ c`
    Equal,
    /// `(a < b) ^ c`
    Less,
    LessSigned,
    Min,
    Max,
    /// `if c { a } else { b }`
    Select,
    /// Too rare to deserve a vector loop.
    Scalar(fn(u64, u64, u64) -> u64),
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Space {
    Generic,
    Global,
    Const,
    Shared,
    Local,
    Param,
}

#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub space: Space,
    pub store: bool,
    /// The bytes in one element.
    pub width: u8,
    /// The elements in the vector.
    pub count: u8,
    /// `ld.global.nc`
    pub non_coherent: bool,
    /// Counted as twiddle traffic.
    pub twiddle: bool,
}

impl Access {
    pub(crate) fn bytes(self) -> u64 {
        u64::from(self.width * self.count)
    }

    pub(crate) fn verb(self) -> &'static str {
        if self.store { "write" } else { "read" }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Special {
    Thread(u8),
    BlockSize(u8),
    Block(u8),
    GridSize(u8),
    Lane,
    DynamicSharedBytes,
    /// The generic address of a space's address 0.
    Window(Space),
    /// The address of the module's `.global` variables.
    Globals,
}

#[derive(Clone, Copy)]
pub(crate) enum Shuffle {
    Up,
    Down,
    Butterfly,
    Index,
}

/// What an operation does, and what its `registers` and `immediate` mean.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    /// `[result, a, b, c]`; the immediate masks the result.
    Alu(Alu),
    /// `[result]`
    Special(Special),
    /// `[address, values..]`; the immediate is added to the address.
    Memory(Access),
    /// `[result, value, lane, bounds, members]`; bit 32 of the result says whether the lane was in range.
    Shuffle(Shuffle),
    /// `[_, _, _, _, members]`
    WarpBarrier,
    Barrier,
    /// The immediate is the target.
    Branch,
    Exit,
    Trap,
}

#[derive(Clone, Copy)]
pub(crate) struct Op {
    pub kind: Kind,
    /// Unused places name the constant 0.
    pub registers: [u32; 5],
    /// A predicate, and the value for which the operation runs.
    pub guard: Option<(u32, bool)>,
    pub immediate: u64,
    /// The index of its instruction in `Program::source`.
    pub source: u32,
    /// 1 for the first operation of a PTX instruction, else 0.
    pub instructions: u8,
    /// What the instruction costs in the time model.
    pub integer_ops: u8,
}

impl Op {
    /// The places in `registers` that it writes.
    pub(super) fn results(&self) -> std::ops::Range<usize> {
        match self.kind {
            Kind::Alu(_) | Kind::Special(_) | Kind::Shuffle(_) => 0..1,
            Kind::Memory(access) if !access.store => 1..1 + usize::from(access.count),
            _ => 0..0,
        }
    }
}

pub(crate) struct Program {
    pub ops: Vec<Op>,
    pub source: Vec<String>,
    /// The values of the first registers, which nothing writes.
    pub constants: Vec<u64>,
    pub registers: usize,
    /// With padding up to the start of dynamic shared memory.
    pub static_shared_bytes: usize,
    pub local_bytes: usize,
    pub has_barrier: bool,
}

impl Program {
    pub(crate) fn describe(&self, op: usize) -> String {
        let index = self.ops[op].source as usize;
        let words: Vec<_> = self.source[index].split_whitespace().collect();
        format!("instruction {index}, `{}`", words.join(" "))
    }
}
