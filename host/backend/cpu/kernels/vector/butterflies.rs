//! What an NTT needs of its arithmetic.

use super::*;

/// A twiddle's two words from the table, in each lane.
#[derive(Clone, Copy)]
pub(super) struct Twiddle<W> {
    pub value: W,
    pub companion: W,
}

impl Twiddles<'_> {
    /// The values and companions from entry index·COUNT, for an index below `runs`.
    ///
    /// Calls with equal `runs` share one bounds check. A branch between two stages would keep the
    /// compiler from interleaving them.
    #[inline(always)]
    pub(super) fn run<const COUNT: usize>(&self, index: usize, runs: usize) -> [&[u64; COUNT]; 2] {
        [&self.values.as_chunks().0[..runs][index], &self.companions.as_chunks().0[..runs][index]]
    }
}

impl<W: Words> Twiddle<W> {
    #[inline(always)]
    pub fn splat([value, companion]: [u64; 2]) -> Self {
        Self { value: W::splat(value), companion: W::splat(companion) }
    }

    #[inline(always)]
    pub fn at(table: &Twiddles, index: usize) -> Self {
        // Equal lengths spare a bounds check.
        let (values, companions) = (table.values, &table.companions[..table.values.len()]);
        Self { value: W::splat(values[index]), companion: W::splat(companions[index]) }
    }

    /// Those of a block's two halves; `mirrored` exchanges them.
    #[inline(always)]
    pub fn below(table: &Twiddles, index: usize, mirrored: bool) -> [Self; 2] {
        let [values, companions] = table.run::<2>(index, table.values.len() / 2);
        let first = Self { value: W::splat(values[0]), companion: W::splat(companions[0]) };
        let second = Self { value: W::splat(values[1]), companion: W::splat(companions[1]) };
        if mirrored { [second, first] } else { [first, second] }
    }

    /// An entry times a residue. Index 0 gives the residue itself.
    #[inline(always)]
    pub fn scaled(table: &Twiddles, index: usize, factor: u64) -> Self {
        let Twiddles { field, method, .. } = *table;
        let product = field.modulus.mul(method.decode(table.values[index], field), factor);
        Self::splat(method.encode(product, field))
    }

    #[inline(always)]
    pub fn beside(self, other: Self) -> Twiddle<Two<W>> {
        let value = Two(self.value, other.value);
        Twiddle { value, companion: Two(self.companion, other.companion) }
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
    /// How much of each quarter of a block a pass takes at once: as much as the registers hold.
    type Row<V: Lanes>: Words;

    /// The twiddles of two stages of a block.
    type Block<W: Words>: Copy;

    /// Whether a lone first stage must reduce its inputs.
    const REDUCES_FIRST: bool = false;

    fn new(field: &Field) -> Self;

    /// For the block whose outer stage has this index. `mirrored` is for the inverse.
    fn block<W: Words>(table: &Twiddles, index: usize, mirrored: bool) -> Self::Block<W>;

    /// For [`Butterflies::finish_two`].
    fn last_block<W: Words>(table: &Twiddles, factor: u64) -> Self::Block<W>;

    /// Whether a forward stage on blocks of 2^log_len reduces, if it is the first of two.
    #[inline(always)]
    fn forward_reduces(_log_len: u32) -> bool {
        true
    }

    /// A forward stage.
    fn spread<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2];

    fn spread_two<W: Words>(&self, rows: Rows<W>, block: Self::Block<W>, reduce: bool) -> Rows<W>;

    /// The first operand of the last forward stage, changed so that both results are lazy words.
    #[inline(always)]
    fn before_last<W: Words>(&self, a: W) -> W {
        a
    }

    /// Residues, as the first inverse stage takes them.
    #[inline(always)]
    fn before_inverse<W: Words>(&self, residues: W) -> W {
        residues
    }

    /// One of the first inverse stages, on blocks of 2^log_len.
    fn merge<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, log_len: u32) -> [W; 2];

    /// Whether two inverse stages that end with blocks of 2^log_len must reduce their sums.
    #[inline(always)]
    fn inverse_reduces(&self, _log_len: u32) -> bool {
        true
    }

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

/// The methods of [`Butterflies`] that take two stages one after the other, for a `Block` of the
/// outer stage's twiddles and the inner one's.
macro_rules! two_stages {
    () => {
        #[inline(always)]
        fn block<W: Words>(table: &Twiddles, index: usize, mirrored: bool) -> Self::Block<W> {
            let [first, second] = Twiddle::below(table, index, mirrored);
            [Twiddle::at(table, index), first.beside(second)]
        }

        #[inline(always)]
        fn last_block<W: Words>(table: &Twiddles, factor: u64) -> Self::Block<W> {
            let outer = Twiddle::scaled(table, 1, factor).beside(Twiddle::at(table, 1));
            [outer, Twiddle::scaled(table, 3, factor).beside(Twiddle::scaled(table, 2, factor))]
        }

        #[inline(always)]
        fn spread_two<W: Words>(
            &self,
            rows: Rows<W>,
            [outer, inner]: Self::Block<W>,
            reduce: bool,
        ) -> Rows<W> {
            exchange(self.spread(exchange(self.spread(rows, outer, reduce)), inner, false))
        }
    };
}
pub(super) use two_stages;
