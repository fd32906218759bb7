//! Merging the linear nodes before a store into one sparse matrix.

use super::graph::Graph;
use super::limits::{MAX_ENTRIES, MAX_PRODUCTS};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub row: u32,
    pub column: u32,
    pub weight: f64,
}

pub(super) struct Matrix {
    /// Each encrypted tensor that it reads, with its entries by rising row. Zero weights are kept.
    pub parts: Vec<(usize, Vec<Entry>)>,
    pub bias: Vec<f64>,
}

/// The weights that one row has on the elements of one node.
#[derive(Default)]
struct SparseRow {
    weights: Vec<Option<f64>>,
    used: Vec<u32>,
}

impl SparseRow {
    #[inline]
    fn add(&mut self, element: usize, weight: f64) {
        match &mut self.weights[element] {
            Some(sum) => *sum += weight,
            unused => {
                *unused = Some(weight);
                self.used.push(element as u32);
            }
        }
    }

    fn drain(&mut self) -> impl Iterator<Item = (u32, f64)> {
        self.used
            .drain(..)
            .map(|element| (element, self.weights[element as usize].take().unwrap_or(0.0)))
    }
}

impl Matrix {
    /// Follows each element of the store back through the linear nodes.
    pub fn of(graph: &Graph, store: usize) -> Result<Self> {
        let (node, (linear, sources)) = (&graph.nodes[store], graph.region(store));
        let mut rows = Vec::from_iter((0..store).map(|_| SparseRow::default()));
        for &index in linear.iter().chain(&sources) {
            rows[index].weights = vec![None; graph.nodes[index].len()];
        }
        let parts = sources.iter().map(|&source| (source, Vec::new())).collect();
        let (mut matrix, mut work) = (Self { parts, bias: vec![0.0; node.len()] }, 0usize);
        for (row, bias) in matrix.bias.iter_mut().enumerate() {
            rows[node.inputs[0]].add(row, 1.0);
            for &index in &linear {
                let (earlier, own) = rows.split_at_mut(index);
                let step = &graph.nodes[index];
                work += 1 + own[0].used.len() * step.fan_in();
                for (element, weight) in own[0].drain() {
                    let term =
                        |input: usize, at, factor: f64| earlier[input].add(at, weight * factor);
                    *bias += weight * graph.terms(step, element as usize, term);
                }
            }
            let mut count = 0;
            for (source, entries) in &mut matrix.parts {
                let entry = |(column, weight)| Entry { row: row as u32, column, weight };
                entries.extend(rows[*source].drain().map(entry));
                count += entries.len();
            }
            if count > MAX_ENTRIES || work > MAX_PRODUCTS {
                return Err(Error::argument(format!(
                    "the layer {} is past the limit of {MAX_ENTRIES} entries in its matrix, or of \
                     {MAX_PRODUCTS} multiplications to make it",
                    node.name
                )));
            }
        }
        Ok(matrix)
    }
}
