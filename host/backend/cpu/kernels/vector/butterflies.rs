//! What an NTT needs of its arithmetic.

use super::*;

/// A twiddle's two words from the table, in each lane.
#[derive(Clone, Copy)]
pub(super) struct Twiddle<W> {
    pub value: W,
    pub quotient: W,
}

impl Twiddles<'_> {
    /// The values and quotients from entry index·COUNT, for an index below `runs`.
    ///
    /// Calls with equal `runs` share one bounds check. A branch between two stages would keep the
    /// compiler from interleaving them.
    #[inline(always)]
    pub(super) fn run<const COUNT: usize>(&self, index: usize, runs: usize) -> [&[u64; COUNT]; 2] {
        [&self.values.as_chunks().0[..runs][index], &self.quotients.as_chunks().0[..runs][index]]
    }
}

impl<W: Words> Twiddle<W> {
    #[inline(always)]
    pub fn at(table: &Twiddles, index: usize) -> Self {
        // Equal lengths spare a bounds check.
        let (values, quotients) = (table.values, &table.quotients[..table.values.len()]);
        Self { value: W::splat(values[index]), quotient: W::splat(quotients[index]) }
    }

    /// Those of a block's two halves; `mirrored` exchanges them.
    #[inline(always)]
    pub fn below(table: &Twiddles, index: usize, mirrored: bool) -> [Self; 2] {
        let [values, quotients] = table.run::<2>(index, table.values.len() / 2);
        let first = Self { value: W::splat(values[0]), quotient: W::splat(quotients[0]) };
        let second = Self { value: W::splat(values[1]), quotient: W::splat(quotients[1]) };
        if mirrored { [second, first] } else { [first, second] }
    }

    /// An entry times a residue. Index 0 gives the residue itself.
    #[inline(always)]
    pub fn scaled(table: &Twiddles, index: usize, factor: u64) -> Self {
        let modulus = &table.field.modulus;
        let product = modulus.mul(modulus.reduce_signed(table.values[index] as i64), factor);
        let [value, quotient] = table.form.entry(product, modulus);
        Self { value: W::splat(value), quotient: W::splat(quotient) }
    }

    #[inline(always)]
    pub fn beside(self, other: Self) -> Twiddle<Two<W>> {
        let value = Two(self.value, other.value);
        Twiddle { value, quotient: Two(self.quotient, other.quotient) }
    }
}

/// A row from each quarter of a block: those of its first half, and those of its second.
pub(super) type Rows<W> = [Two<W>; 2];

/// From rows (a, b) and (c, d) to (a, c) and (b, d).
#[inline(always)]
pub(super) fn exchange<W>([Two(a, b), Two(c, d)]: Rows<W>) -> Rows<W> {
    [Two(a, c), Two(b, d)]
}

/// Butterflies on any number of vectors, with the reductions that keep their words in bounds.
pub(super) trait Butterflies: Copy {
    /// The twiddles of two stages of a block.
    type Block<W: Words>: Copy;

    fn new(field: &Field) -> Self;

    /// For the block whose outer stage has this index. `mirrored` is for the inverse.
    fn block<W: Words>(table: &Twiddles, index: usize, mirrored: bool) -> Self::Block<W>;

    /// For [`Butterflies::finish_two`].
    fn last_block<W: Words>(table: &Twiddles, factor: u64) -> Self::Block<W>;

    /// A forward stage. `reduce` is set on every second one.
    fn spread<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2];

    fn spread_two<W: Words>(&self, rows: Rows<W>, block: Self::Block<W>) -> Rows<W>;

    /// The first operand of the last forward stage, changed so that both results are lazy words.
    fn before_last<W: Words>(&self, a: W) -> W;

    /// One of the first inverse stages. `reduce` is set from the third on.
    fn merge<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2];

    /// Whether the sums of sums in a block of 2^log_len must be reduced.
    fn overflows(&self, log_len: u32) -> bool;

    fn merge_two<W: Words>(&self, rows: Rows<W>, block: Self::Block<W>, reduce: bool) -> Rows<W>;

    /// The last inverse stage, to residues. The twiddle has the factor in it.
    fn finish<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, factor: Twiddle<W>) -> [W; 2];

    /// The last two. Only the sums of sums meet no twiddle that could carry the factor.
    fn finish_two<W: Words>(
        &self,
        rows: Rows<W>,
        block: Self::Block<W>,
        factor: Twiddle<W>,
    ) -> Rows<W>;
}
