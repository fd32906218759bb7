//! The client's side of the data: reading, shuffling and standardizing it, and scoring a model.

use std::path::Path;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use crate::Result;
use crate::model::{dot, logistic};

/// Shuffled samples. Each is its standardized features and a bias of 1, times its class, +1 or −1,
/// so that a sample is classified rightly when its product with the weights is positive.
pub struct Samples(Vec<Vec<f64>>);

impl Samples {
    pub fn read(path: &Path, label: &str) -> Result<Self> {
        let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_path(path)?;
        let names: Vec<String> = reader.headers()?.iter().map(Into::into).collect();
        let Some(label_column) = names.iter().position(|name| name == label) else {
            return Err(format!("no column {label:?} among the comma-separated {names:?}").into());
        };
        let (mut rows, mut labels) = (Vec::new(), Vec::new());
        for record in reader.records() {
            let record = record?;
            if record.iter().all(str::is_empty) {
                continue;
            }
            let line = record.position().map_or(0, csv::Position::line);
            let number = |(cell, name): (&str, &String)| {
                let value = cell.parse().ok().filter(|value: &f64| value.is_finite());
                value.ok_or_else(|| format!("line {line}, column {name:?}: {cell:?} is no number"))
            };
            let row = record.iter().zip(&names).map(number);
            let mut row: Vec<f64> = row.collect::<std::result::Result<_, _>>()?;
            labels.push(row.remove(label_column));
            rows.push(row);
        }
        let mut classes = labels.clone();
        classes.sort_by(f64::total_cmp);
        classes.dedup();
        let [_, positive] = classes[..] else {
            let count = classes.len();
            return Err(format!("the column {label:?} has {count} distinct values, not 2").into());
        };
        Ok(Self::prepare(rows, labels.iter().map(|&label| label == positive).collect()))
    }

    /// As many as the FIDESlib paper trains on, drawn from a logistic model.
    pub fn synthetic() -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut unit = || f64::from(random.next_u32()) / f64::from(u32::MAX);
        let mut vector = || (0..25).map(|_| 4.0 * unit() - 2.0).collect::<Vec<_>>();
        let truth = vector();
        let rows: Vec<_> = (0..45_000).map(|_| vector()).collect();
        let classes = rows.iter().map(|row| unit() < logistic(0.5 * dot(row, &truth))).collect();
        Self::prepare(rows, classes)
    }

    fn prepare(mut rows: Vec<Vec<f64>>, classes: Vec<bool>) -> Self {
        let count = rows.len() as f64;
        for column in 0..rows[0].len() {
            let origin = rows[0][column];
            // Measured from one of its own values, a constant column has a deviation of exactly 0.
            let mean = origin + rows.iter().map(|row| row[column] - origin).sum::<f64>() / count;
            let variance = rows.iter().map(|row| (row[column] - mean).powi(2)).sum::<f64>() / count;
            let deviation = if variance > 0.0 { variance.sqrt() } else { 1.0 };
            rows.iter_mut().for_each(|row| row[column] = (row[column] - mean) / deviation);
        }
        for (row, positive) in rows.iter_mut().zip(classes) {
            row.push(1.0);
            if !positive {
                row.iter_mut().for_each(|value| *value = -*value);
            }
        }
        // The order is no secret, and a fixed one makes runs comparable.
        let mut random = ChaCha8Rng::seed_from_u64(2);
        rows.sort_by_cached_key(|_| random.next_u64());
        Self(rows)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The features and the bias.
    pub fn width(&self) -> usize {
        self.0[0].len()
    }

    /// Batches follow one another, and start over when the samples run out.
    pub fn batch(&self, number: usize, size: usize) -> Vec<&[f64]> {
        (number * size..(number + 1) * size).map(|i| &self.0[i % self.len()][..]).collect()
    }

    /// The chance that a positive sample scores above a negative one, a tie counting half.
    pub fn auc(&self, weights: &[f64]) -> f64 {
        let scores = |class: f64| {
            let members = self.0.iter().filter(move |row| row.last() == Some(&class));
            members.map(move |row| class * dot(row, weights))
        };
        let mut negatives: Vec<f64> = scores(-1.0).collect();
        negatives.sort_by(f64::total_cmp);
        let doubled_rank = |score: f64| {
            negatives.partition_point(|&n| n < score) + negatives.partition_point(|&n| n <= score)
        };
        let pairs = negatives.len() * (self.len() - negatives.len());
        scores(1.0).map(doubled_rank).sum::<usize>() as f64 / (2 * pairs) as f64
    }
}

#[test]
fn auc_counts_a_tie_as_half() {
    let rows = [1.0, 2.0, 2.0, 3.0].map(|x| vec![x]).into();
    let samples = Samples::prepare(rows, vec![false, false, true, true]);
    assert_eq!(samples.auc(&[1.0, 0.0]), 0.875);
    assert_eq!(samples.auc(&[-1.0, 0.0]), 0.125);
}
