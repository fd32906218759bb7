//! A model's last steps, which the client does exactly after decrypting.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FinishKind {
    Softmax,
    LogSoftmax,
    Sigmoid,
    ArgMax,
}

impl FinishKind {
    /// By its ONNX operator, which is also its name in `client.json`.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Softmax, Self::LogSoftmax, Self::Sigmoid, Self::ArgMax]
            .into_iter()
            .find(|kind| format!("{kind:?}") == name)
    }
}

/// It works along an axis of `len` elements that lie `stride` apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Finish {
    pub kind: FinishKind,
    pub len: usize,
    pub stride: usize,
}

pub(super) fn sigmoid(x: f64) -> f64 {
    (1.0 + (-x).exp()).recip()
}

impl Finish {
    /// How many values it makes of so many, if it fits them.
    pub fn output_len(&self, input_len: usize) -> Option<usize> {
        let fits = input_len.checked_rem(self.len.checked_mul(self.stride)?)? == 0;
        fits.then(|| if self.kind == FinishKind::ArgMax { input_len / self.len } else { input_len })
    }

    pub fn apply(&self, mut values: Vec<f64>) -> Vec<f64> {
        let mut winners = Vec::new();
        for block in values.chunks_mut(self.len * self.stride) {
            for start in 0..self.stride {
                let line = (start..block.len()).step_by(self.stride);
                let best = line
                    .clone()
                    .fold(start, |best, i| if block[i] > block[best] { i } else { best });
                let top = block[best];
                let total = top + line.clone().map(|i| (block[i] - top).exp()).sum::<f64>().ln();
                match self.kind {
                    FinishKind::Softmax => line.for_each(|i| block[i] = (block[i] - total).exp()),
                    FinishKind::LogSoftmax => line.for_each(|i| block[i] -= total),
                    FinishKind::Sigmoid => line.for_each(|i| block[i] = sigmoid(block[i])),
                    FinishKind::ArgMax => winners.push((best / self.stride) as f64),
                }
            }
        }
        if self.kind == FinishKind::ArgMax { winners } else { values }
    }
}
