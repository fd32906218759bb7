//! A linear layer on ciphertexts: baby-step giant-step with double hoisting, in one level.
//!
//! The model keeps its weights as numbers. A layer is encoded when it runs, and the encoding is
//! kept only within the evaluator's plaintext budget.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::diagonals::{Block, Bsgs, blocks, fold_steps};
use super::matrix::Matrix;
use super::model::{Model, Placement};
use crate::backend::{Diagonal, MIN_LOG_LEN, Pair, Poly, Rounding};
use crate::ckks::combination::{Combination, Factor, LevelScale};
use crate::ckks::encoder::encode_wrapping;
use crate::ckks::keyring::HeldKey;
use crate::math::Basis;
use crate::{Ciphertext, Complex64, Evaluator, Result};

/// How much of a layer that is not kept is encoded at a time. Each piece repeats the baby steps.
pub(super) const PIECE_BYTES: usize = 256 << 20;

/// A layer that is ready to run at one level.
pub(super) struct Prepared {
    parts: Vec<Part>,
    folds: Vec<usize>,
    bias: Vec<f64>,
}

struct Part {
    block: Block,
    bsgs: Bsgs,
    /// The encoded diagonals of each group that has some, if they are kept.
    kept: Option<Vec<Vec<Poly>>>,
}

/// One run of one layer.
pub(super) struct Linear<'a> {
    pub eval: &'a Evaluator,
    pub model: &'a Model,
    pub layer: usize,
    /// The ciphertexts of each node, with no rescale due.
    pub tensors: &'a [Vec<Ciphertext>],
}

impl Linear<'_> {
    pub fn run(&self) -> Result<Vec<Ciphertext>> {
        let (eval, Placement { layout, level, .. }) = (self.eval, self.model.placement(self.layer));
        let sources = self.model.graph.sources(self.layer);
        let operands = || sources.iter().flat_map(|&source| &self.tensors[source]);
        operands().try_for_each(|x| x.require_levels("a layer of the model", level + 1))?;
        let key = (self.layer, operands().map(|x| x.scale).collect());
        let mut passing = None;
        let kept =
            self.model.prepared.get_or_make_within(&eval.budget, &eval.backend, key, || {
                let (prepared, bytes) = self.prepare()?;
                if bytes > 0 {
                    return Ok((Some(Arc::new(prepared)), bytes));
                }
                passing = Some(prepared);
                Ok((None, 0))
            })?;
        let prepared = match (kept, passing) {
            (Some(kept), _) => kept,
            (None, Some(passing)) => passing.into(),
            (None, None) => self.prepare()?.0.into(),
        };

        let batch = self.model.client.batch;
        let biases = layout.pack(1, |element, _| prepared.bias[element]);
        let result = |(to, bias): (usize, &Vec<f64>)| {
            let parts = prepared.parts.iter().filter(|part| part.block.to == to);
            let mut products = parts.map(|part| self.product(part, &prepared.folds));
            let first = products.next().expect("every ciphertext has a block")?;
            let mut sum = products.try_fold(first, |sum, product| eval.add(&sum, &product?))?;
            for &steps in &prepared.folds {
                let key = self.key(&sum, steps as i64)?;
                sum =
                    eval.add(&sum, &eval.apply_galois_keys(&sum, &[key], Rounding::Nearest)?[0])?;
            }
            let mut biased = Combination::of(eval, &sum);
            biased.add_encoded(Factor::One, self.encode(bias, sum.scale, Basis::q(sum.limbs))?);
            biased.combine()?.with_slots(layout.period * batch)
        };
        biases.iter().enumerate().map(result).collect()
    }

    /// The result's level and scale.
    fn target(&self) -> LevelScale {
        self.eval.context.standard(self.model.placement(self.layer).level + 1, 1)
    }

    fn key(&self, x: &Ciphertext, positions: i64) -> Result<HeldKey> {
        self.model.client.rotation_key(self.eval, x, positions)
    }

    /// Also returns the bytes of the encodings that it holds: all of them or none.
    fn prepare(&self) -> Result<(Prepared, usize)> {
        let (placement, matrix) =
            (self.model.placement(self.layer), Matrix::of(&self.model.graph, self.layer)?);
        let blocks =
            blocks(&matrix, |node| &self.model.placement(node).layout, &placement.layout, true)?;
        let folds = Vec::from_iter(fold_steps(&blocks, placement.layout.period));
        let bytes: usize =
            blocks.iter().map(|block| block.offsets.len() * self.diagonal_bytes(block)).sum();
        let planned = |block| Part { bsgs: Bsgs::new(&block, placement.window), block, kept: None };
        let mut prepared =
            Prepared { parts: blocks.into_iter().map(planned).collect(), folds, bias: matrix.bias };
        // Layers run in a cycle, so evicting one to make room for another would never gain anything.
        if bytes > self.eval.budget.limit.saturating_sub(self.eval.budget.spent()) {
            return Ok((prepared, 0));
        }
        for part in &mut prepared.parts {
            part.kept = Some(self.encode_groups(part, &part.giants(), &prepared.folds)?);
            part.block.entries = Vec::new();
        }
        Ok((prepared, bytes))
    }

    fn diagonal_bytes(&self, block: &Block) -> usize {
        let limbs = self.eval.context.ring().limb_count(Basis::qp(self.target().limbs + 1));
        limbs * (2 * block.len * self.model.client.batch).max(1 << MIN_LOG_LEN) * size_of::<u64>()
    }

    /// One value for each position, which all the samples of a batch share.
    fn encode(&self, values: &[f64], scale: f64, basis: Basis) -> Result<Poly> {
        let batch = self.model.client.batch;
        let slots = Vec::from_iter(
            (0..values.len() * batch).map(|i| Complex64::from(values[i >> batch.ilog2()])),
        );
        encode_wrapping(&*self.eval.backend, &slots, slots.len(), scale, basis)
    }

    fn encode_groups(
        &self,
        part: &Part,
        giants: &[usize],
        folds: &[usize],
    ) -> Result<Vec<Vec<Poly>>> {
        let (block, target) = (&part.block, self.target());
        // The fold adds up every copy of a block that is shorter than the longest.
        let copies = folds.last().map_or(1, |last| 2 * last / block.len) as f64;
        let x = &self.tensors[block.source][block.from];
        let scale =
            target.scale * self.eval.context.level_divisor(target.limbs + 1) / x.scale / copies;
        let encode = |giant: usize, &(index, baby): &(usize, i64)| {
            // The product comes after the baby step and before the giant step.
            let shift = if block.folds { -baby } else { giant as i64 };
            let mut values = vec![0.0; block.len];
            for &(position, weight) in &block.entries[index] {
                values[(i64::from(position) + shift) as usize & (block.len - 1)] = weight;
            }
            self.encode(&values, scale, Basis::qp(target.limbs + 1))
        };
        let group = |&giant: &usize| {
            part.bsgs.groups[&giant].diagonals.par_iter().map(|d| encode(giant, d)).collect()
        };
        let mut plains = Ok(Vec::new());
        self.eval.backend.on_host_threads(&mut || plains = giants.par_iter().map(group).collect());
        plains
    }

    /// One block times its ciphertext, at the result's level and scale.
    fn product(&self, part: &Part, folds: &[usize]) -> Result<Ciphertext> {
        let (backend, target, Part { block, bsgs, .. }) = (&self.eval.backend, self.target(), part);
        let (x, limbs) = (&self.tensors[block.source][block.from], target.limbs + 1);
        let keys = bsgs.babies.iter().map(|&baby| self.key(x, baby)).collect::<Result<Vec<_>>>()?;
        let group_bytes = self.diagonal_bytes(block) * (bsgs.babies.len() + 1);
        let at_once =
            if part.kept.is_some() { usize::MAX } else { (PIECE_BYTES / group_bytes).max(1) };
        let mut task = self.eval.task("multiplying by a matrix", bsgs.groups.len());

        let mut sums: BTreeMap<usize, Pair> = BTreeMap::new();
        for giants in part.giants().chunks(at_once) {
            let encoded;
            let plains = match &part.kept {
                Some(kept) => kept,
                None => {
                    encoded = self.encode_groups(part, giants, folds)?;
                    &encoded
                }
            };
            let groups = Vec::from_iter(giants.iter().zip(plains).map(|(giant, plains)| {
                let babies = bsgs.groups[giant]
                    .diagonals
                    .iter()
                    .map(|d| bsgs.babies.binary_search(&d.1).ok());
                Vec::from_iter(
                    babies.zip(plains).map(|(baby, plain)| Diagonal { baby, plain: Some(plain) }),
                )
            }));
            let made = backend.baby_steps(&x.pair(), limbs, &HeldKey::lend_all(&keys), &groups)?;
            sums.extend(giants.iter().copied().zip(made));
        }
        loop {
            task.step()?;
            let (giant, sum) = sums.pop_last().expect("every group ends up in the root");
            if giant == 0 {
                return x
                    .with(backend.mod_down(&sum, limbs, 1)?.into(), target)
                    .with_slots(block.len * self.model.client.batch);
            }
            let step = bsgs.groups[&giant].step;
            let key = self.key(x, step as i64)?;
            sums.insert(
                giant - step,
                backend.giant_step(&sum, limbs, key.lend(), sums.get(&(giant - step)))?,
            );
        }
    }
}

impl Part {
    /// The groups that have diagonals. The others only pass sums on.
    fn giants(&self) -> Vec<usize> {
        self.bsgs
            .groups
            .iter()
            .filter(|(_, group)| !group.diagonals.is_empty())
            .map(|(&giant, _)| giant)
            .collect()
    }
}
