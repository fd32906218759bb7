//! Transforms, and the operations that need no key: rescale, ModRaise and ModDown.

use ferrofhe_device::arguments::{
    Convert, Divide, Gather, InPlace, Lift, MOST_WEIGHTS, ROW, Scale, Slab, Span, View, Words,
};

use super::calls::call;
use super::driver::Kernel;
use super::launches::Tiles;
use super::queue::{Queue, Scratch};
use super::schedule::Launch;
use super::tables::{Table, row_words, stride, weights_offset};
use crate::Result;
use crate::backend::{Form, Pair, Poly, Rounding, Shape};
use crate::math::Basis;

/// Scaled coefficients, ready to be converted to the limbs of `targets`.
#[derive(Clone, Copy)]
pub struct Sources {
    pub targets: Tiles,
    pub span: Span,
    /// In each layer.
    pub count: usize,
    pub data: Slab,
    /// The address of the first target's weights.
    pub weights: u64,
    pub rounding: Rounding,
    /// Whether the layers are digits.
    pub raising: bool,
}

impl Sources {
    /// The conversion to some of the targets.
    pub fn convert(&self, batch: Tiles, to: Slab) -> Launch {
        let row = row_words(self.count);
        let chunk = batch.count.min(MOST_WEIGHTS / row);
        let rows = |count: usize| (8 * row * count) as u64;
        let first = (batch.span.first - self.targets.span.first) as usize;
        // Digits have weights of their own; the parts of a ciphertext share theirs.
        let step = if self.raising { rows(self.targets.count) } else { 0 };
        let arguments = Convert {
            targets: batch.span,
            sources: self.span,
            from: self.data,
            to,
            weights: Slab { address: self.weights + rows(first), step },
            row: row as u32,
            target_count: batch.count as u32,
            chunk: chunk as u32,
            source_count: self.count as u32,
            raising: self.raising.into(),
            nearest: (self.rounding == Rounding::Nearest).into(),
        };
        let chunks = batch.batch(0..batch.count.div_ceil(chunk));
        chunks.launch(Kernel::Convert, ROW, 1, rows(chunk) as u32, arguments.words())
    }

    /// The first forward pass of converted limbs.
    pub fn columns(&self, batch: Tiles, data: Slab) -> Launch {
        let arguments = InPlace { span: batch.span, data, raising: self.raising.into() };
        batch.columns(Kernel::ForwardColumns, arguments)
    }
}

fn forward_rows(batch: Tiles, data: Slab) -> Launch {
    batch.rows(Kernel::ForwardRows, InPlace { span: batch.span, data, raising: 0 })
}

fn divide_rows(batch: Tiles, data: Slab, dividends: [View; 2], factors: u64) -> Launch {
    batch.rows(Kernel::ForwardRowsDivide, Divide { span: batch.span, data, dividends, factors })
}

fn lift_columns(batch: Tiles, from: Slab, source_prime: usize, to: Slab) -> Launch {
    let arguments = Lift { span: batch.span, from, source_prime: source_prime as u64, to };
    batch.columns(Kernel::ForwardColumnsLift, arguments)
}

impl Queue<'_> {
    fn whole(&self, shape: Shape) -> Tiles {
        let mut tiles = self.cuda.tiles(shape.basis.limbs, 0..self.ring.limb_count(shape.basis), 1);
        tiles.span.log_len = shape.log_len;
        tiles
    }

    /// Inverse transforms into the workspace, starting with `kernel` and ending with `factors`.
    pub fn inverse(
        &mut self,
        kernel: Kernel,
        tiles: Tiles,
        from: [View; 2],
        factors: u64,
    ) -> Result<Slab> {
        let data = self.scratch(Scratch::Coefficients, tiles.layers, tiles.count)?;
        let each = if kernel == Kernel::InverseRowsProduct { 3 } else { 2 * tiles.layers };
        self.record(tiles.count, self.cuda.chain_batch(tiles, each, 0), |range, _| {
            let batch = tiles.batch(range);
            let (span, data) = (batch.span, batch.within(data));
            [
                batch.rows(kernel, Gather { span, from, to: data }),
                batch.columns(Kernel::InverseColumns, Scale { span, data, factors }),
            ]
        });
        Ok(data)
    }

    /// `words` are the padded limbs.
    pub fn make_poly(&mut self, shape: Shape, form: Form, words: &[u64]) -> Result<Poly> {
        let (buffer, tiles) = (self.upload(words)?, self.whole(shape));
        if form == Form::Coefficients {
            self.record(tiles.count, self.cuda.chain_batch(tiles, 1, 0), |range, _| {
                let batch = tiles.batch(range);
                let data = batch.within(Slab { address: buffer.address, step: 0 });
                let arguments = InPlace { span: batch.span, data, raising: 0 };
                [batch.columns(Kernel::ForwardColumns, arguments), forward_rows(batch, data)]
            });
        }
        Ok(Poly::new(shape, buffer))
    }

    /// The padded limbs. This waits for the device.
    pub fn read_poly(&mut self, poly: &Poly, basis: Basis, form: Form) -> Result<Vec<u64>> {
        let log_len = poly.shape().log_len;
        let (tiles, view) = (self.whole(Shape { basis, log_len }), self.cuda.view(poly, basis));
        let (address, special) = match form {
            Form::Evaluations => (view.address, poly.shape().basis.limbs),
            Form::Coefficients => {
                let factors = self.table(Table::Inverse { log_len })?;
                (self.inverse(Kernel::InverseRows, tiles, [view; 2], factors)?.address, basis.limbs)
            }
        };
        self.submit()?;
        let mut words = vec![0; tiles.count * stride(log_len)];
        let (of_q, of_p) = words.split_at_mut(basis.limbs * stride(log_len));
        let gpu = &self.cuda.pool.gpu;
        let runs = [(of_q, 0), (of_p, special)];
        let copied =
            runs.into_iter().filter(|(run, _)| !run.is_empty()).try_for_each(|(run, limb)| {
                let (from, stream) =
                    (address + (8 * limb * stride(log_len)) as u64, gpu.main_stream());
                // SAFETY: `view` checked that the limbs exist, and `words` outlives the wait below.
                unsafe {
                    call!(cuMemcpyDtoHAsync_v2(
                        run.as_mut_ptr().cast(),
                        from,
                        8 * run.len(),
                        stream.as_inner()
                    ))
                }
            });
        gpu.wait().and(copied).map(|()| words)
    }

    /// Rescales one or two polynomials of `limbs` limbs.
    pub fn rescale(&mut self, parts: &[Poly], limbs: usize) -> Result<Vec<Poly>> {
        let views = [0, parts.len() - 1].map(|part| self.cuda.view(&parts[part], Basis::q(limbs)));
        let (last, layers) = (limbs - 1, parts.len());
        let factors = self.table(Table::Rescale { limbs })?;
        let (results, to) = self.results(Basis::q(last), layers)?;
        let from = self.inverse(
            Kernel::InverseRows,
            self.cuda.tiles(limbs, last..limbs, layers),
            views,
            factors,
        )?;
        let tiles = self.cuda.tiles(last, 0..last, layers);
        self.record(last, self.cuda.chain_batch(tiles, 2 * layers, layers), |range, _| {
            let batch = tiles.batch(range);
            let data = batch.within(to);
            [lift_columns(batch, from, last, data), divide_rows(batch, data, views, factors)]
        });
        Ok(results)
    }

    pub fn mod_raise(&mut self, x: &Pair, limbs: usize) -> Result<Pair> {
        let factors = self.table(Table::Inverse { log_len: self.ring.log_n() })?;
        let (results, to) = self.pair(Basis::q(limbs))?;
        let views = self.cuda.views(x, Basis::q(1));
        let from =
            self.inverse(Kernel::InverseRows, self.cuda.tiles(1, 0..1, 2), views, factors)?;
        let tiles = self.cuda.tiles(limbs, 0..limbs, 2);
        self.record(limbs, self.cuda.chain_batch(tiles, 2, 2), |range, _| {
            let batch = tiles.batch(range);
            [lift_columns(batch, from, 0, batch.within(to)), forward_rows(batch, batch.within(to))]
        });
        Ok(results)
    }

    /// ModDown of one extended polynomial a layer, to the limbs of `targets`. It works in `to`.
    pub fn lower(
        &mut self,
        x: [View; 2],
        limbs: usize,
        targets: Tiles,
        rounding: Rounding,
        to: Slab,
    ) -> Result<()> {
        let (kept, layers) = (targets.count, targets.layers);
        let factors = self.table(Table::Down { limbs, drop: limbs - kept })?;
        let removed = self.cuda.tiles(limbs, kept..self.ring.limb_count(Basis::qp(limbs)), layers);
        let sources = Sources {
            targets,
            span: removed.span,
            count: removed.count,
            data: self.inverse(Kernel::InverseRows, removed, x, factors)?,
            weights: factors + weights_offset(self.ring),
            rounding,
            raising: false,
        };
        let batch = self.cuda.chain_batch(targets, 2 * layers, layers * removed.count);
        self.record(kept, batch, |range, _| {
            let batch = targets.batch(range);
            let data = batch.within(to);
            let rows = divide_rows(batch, data, x, factors);
            [sources.convert(batch, data), sources.columns(batch, data), rows]
        });
        Ok(())
    }

    pub fn mod_down(
        &mut self,
        x: [View; 2],
        limbs: usize,
        drop: usize,
        rounding: Rounding,
    ) -> Result<Pair> {
        let kept = limbs - drop;
        let (results, to) = self.pair(Basis::q(kept))?;
        self.lower(x, limbs, self.cuda.tiles(kept, 0..kept, 2), rounding, to)?;
        Ok(results)
    }

    /// One or two new polynomials, and the slab that has them as its layers.
    fn results(&mut self, basis: Basis, count: usize) -> Result<(Vec<Poly>, Slab)> {
        let polys = (0..count).map(|_| self.result(basis)).collect::<Result<Vec<_>>>()?;
        let [address, next] =
            [0, count - 1].map(|part| self.cuda.view(&polys[part], basis).address);
        Ok((polys, Slab { address, step: next.wrapping_sub(address) }))
    }

    pub fn result(&mut self, basis: Basis) -> Result<Poly> {
        let buffer = self.allocate(self.ring.limb_count(basis) * self.limb_bytes())?;
        Ok(Poly::new(Shape { basis, log_len: self.ring.log_n() }, buffer))
    }

    pub fn pair(&mut self, basis: Basis) -> Result<(Pair, Slab)> {
        let (polys, slab) = self.results(basis, 2)?;
        Ok(([0, 1].map(|part| polys[part].clone()), slab))
    }
}
