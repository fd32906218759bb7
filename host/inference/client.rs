//! The client's side of a model: its keys, and the way into and out of ciphertexts.

use std::fmt;

use super::finish::Finish;
use super::graph::{Pattern, volume};
use super::layout::Layout;
use super::limits::MAX_BUNDLE_BYTES;
use super::{Array, Bundle};
use crate::ckks::keyring::HeldKey;
use crate::warning::warn_once;
use crate::{
    Ciphertext, Context, EncryptOptions, Error, Evaluator, ExtendedBootstrap, KeySet, Parameters,
    PublicKey, Result, Scaling, SecretKey,
};

/// Every tensor is scaled to ±1, where these leave about seven digits and room for ±512. Both
/// sizes of prime are narrow enough for the CPU's faster kernels.
pub(super) const SCALE_BITS: u32 = 40;
const FIRST_MODULUS_BITS: u32 = 50;

/// An input is warned of, or refused, this many half-widths from the middle of the samples' range.
const DOUBTFUL_INPUT: f64 = 1.5;
const INPUT_ROOM: f64 = 3.0;
/// An output this many half-widths from the middle of the samples' range has blown up.
pub(super) const OUTPUT_ROOM: f64 = 32.0;
/// A slot that holds no output is zero. Noise stays far below this, and garbage seldom does.
const EMPTY_SLOT: f64 = 1e-3;

/// What a client knows of a model: its parameters and keys, and how inputs and outputs are packed.
///
/// It is the content of `client.json`. It holds the range of the samples and of their outputs, but no weights.
#[derive(Clone)]
pub struct Client {
    pub(super) context: Context,
    pub(super) batch: usize,
    /// In slots.
    pub(super) rotations: Vec<i64>,
    pub(super) multiplies: bool,
    pub(super) bootstrap_slots: Option<usize>,
    pub(super) is_insecure: bool,
    pub(super) input: Port,
    pub(super) output: Port,
    pub(super) finish: Vec<Finish>,
    /// A checksum of all the above, which bundles carry.
    pub(super) fingerprint: u32,
}

/// The input or the output. A slot holds (value − middle) / radius.
#[derive(Clone)]
pub(super) struct Port {
    /// Of one sample, as the user sees it: for the output, after the finishing steps.
    pub shape: Vec<usize>,
    pub layout: Layout,
    pub middle: Pattern,
    pub radius: Pattern,
}

/// The parameters of a model's context, but for its ring.
pub(super) fn parameters(depth: usize, digits: usize) -> Parameters {
    let parameters = Parameters::new(depth).digits(digits).scaling(Scaling::FlexibleAuto);
    parameters.scale_bits(SCALE_BITS).first_modulus_bits(FIRST_MODULUS_BITS)
}

pub(super) fn bootstrap_options(is_insecure: bool) -> ExtendedBootstrap {
    if is_insecure { ExtendedBootstrap::new().allow_insecure() } else { ExtendedBootstrap::new() }
}

impl Client {
    /// The context to make keys in.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The evaluation keys that the server needs.
    pub fn keys(&self) -> KeySet {
        let keys = KeySet::new().rotations(self.rotations.iter().copied());
        let keys = if self.multiplies { keys.multiplication() } else { keys };
        let options = |slots| bootstrap_options(self.is_insecure).slots(slots);
        self.bootstrap_slots.map(options).into_iter().fold(keys, KeySet::extended_bootstrap)
    }

    /// Whether the context and all the keys have 128 bits of security.
    pub fn is_secure(&self) -> bool {
        !self.is_insecure
    }

    /// How many samples share their ciphertexts, and so take no longer than one.
    pub fn batch(&self) -> usize {
        self.batch
    }

    /// The shape of one sample.
    pub fn input_shape(&self) -> &[usize] {
        &self.input.shape
    }

    /// The shape of the result for one sample.
    pub fn output_shape(&self) -> &[usize] {
        &self.output.shape
    }

    /// The most slots that one sample has in a ciphertext.
    pub(super) fn width(&self) -> usize {
        self.context.slots() / self.batch
    }

    /// Encrypts an array with one row for each sample. A row outside the range of the samples that
    /// the model was compiled with is warned of.
    ///
    /// # Errors
    /// If the rows have another shape than the model's, a value is far outside that range, or the
    /// key was made for another model.
    pub fn encrypt(&self, key: &PublicKey, inputs: &Array) -> Result<Bundle> {
        self.check_context(key.context())?;
        let (values, layout) = (self.normalized(inputs)?, &self.input.layout);
        let (len, samples) = (layout.positions.len(), values.len() / layout.positions.len());
        let batch_bytes = layout.ciphertexts
            * (16 * self.context.limbs() * self.context.ring_dimension() + (1 << 14));
        let most = MAX_BUNDLE_BYTES / batch_bytes * self.batch;
        if samples > most {
            return Err(Error::argument(format!(
                "a bundle for this model is limited to {most} samples: split the inputs"
            )));
        }
        let options = EncryptOptions::new().slots(layout.period * self.batch);
        let mut ciphertexts = Vec::new();
        for rows in values.chunks(self.batch * len) {
            // Spare places repeat real samples, since made-up ones might leave a polynomial's range.
            let count = rows.len() / len;
            for slots in
                layout.pack(self.batch, |element, sample| rows[sample % count * len + element])
            {
                ciphertexts.push(key.encrypt_with(slots, options)?);
            }
        }
        Ok(Bundle { fingerprint: self.fingerprint, is_output: false, samples, ciphertexts })
    }

    /// Decrypts a model's outputs, and applies its final Softmax, Sigmoid or ArgMax if it has one.
    ///
    /// The values carry the ciphertexts' noise. Whoever sees both them and the ciphertexts may learn
    /// about the key: see [`SecretKey::decrypt`].
    ///
    /// # Errors
    /// [`Error::Undecryptable`] if the result has blown up, because a sample left the range of a
    /// layer; and if the outputs belong to another model or another key.
    pub fn decrypt(&self, key: &SecretKey, outputs: &Bundle) -> Result<Array> {
        self.check_context(key.context())?;
        self.check_bundle(outputs, true)?;
        let (layout, mut values) = (&self.output.layout, Vec::new());
        let is_used = layout.pack(self.batch, |_, _| 1.0);
        for (index, batch) in outputs.ciphertexts.chunks(layout.ciphertexts).enumerate() {
            let first = index * self.batch;
            let count = self.batch.min(outputs.samples - first);
            let blown_up = || Error::Undecryptable {
                reason: format!(
                    "the result has blown up for the batch that starts at sample {first}, most likely \
                     because an input left the range of a layer: `simulate` names it"
                ),
            };
            let decrypt = |x| match key.decrypt_complex(x) {
                Err(Error::Undecryptable { .. }) => Err(blown_up()),
                outcome => outcome,
            };
            let slots = batch.iter().map(decrypt).collect::<Result<Vec<_>>>()?;
            let mut all = slots.iter().flatten().zip(is_used.iter().flatten());
            if !all.all(|(slot, used)| {
                slot.re.abs() <= used * OUTPUT_ROOM + EMPTY_SLOT
                    && slot.im.abs() <= 10.0 * EMPTY_SLOT
            }) {
                return Err(blown_up());
            }
            for sample in 0..count {
                let places = (0..layout.positions.len()).map(|element| layout.place(element));
                values.extend(
                    places.map(|(which, position)| slots[which][position * self.batch + sample].re),
                );
            }
        }
        self.finished(values)
    }

    /// The inputs as the slots hold them, once they are checked.
    pub(super) fn normalized(&self, inputs: &Array) -> Result<Vec<f64>> {
        let (Port { shape, middle, radius, .. }, len) = (&self.input, volume(&self.input.shape));
        inputs.check_rows(shape)?;
        let scaled = |(i, x): (usize, &f64)| (x - middle.at(i % len)) / radius.at(i % len);
        let values = Vec::from_iter(inputs.values().iter().enumerate().map(scaled));
        let farthest = (0..values.len())
            .max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs()).then(b.cmp(&a)));
        if let Some(i) = farthest.filter(|&i| values[i].abs() > DOUBTFUL_INPUT) {
            let (value, middle, radius) =
                (inputs.values()[i], middle.at(i % len), radius.at(i % len));
            let place = format!(
                "sample {} has the value {} at position {}",
                i / len,
                value as f32,
                i % len
            );
            let range = format!(
                "the range that the model was compiled for, {} to {}",
                (middle - radius) as f32,
                (middle + radius) as f32
            );
            if values[i].abs() > INPUT_ROOM {
                return Err(Error::argument(format!(
                    "{place}, far outside {range}: prepare the inputs as the samples were, or compile with wider samples"
                )));
            }
            warn_once(format!("{place}, outside {range}"));
        }
        Ok(values)
    }

    /// The user's outputs, from what the slots hold for one sample after another.
    pub(super) fn finished(&self, mut values: Vec<f64>) -> Result<Array> {
        let (Port { shape, middle, radius, layout }, samples) =
            (&self.output, values.len() / self.output.layout.positions.len());
        for row in values.chunks_mut(layout.positions.len()) {
            row.iter_mut().enumerate().for_each(|(i, x)| *x = *x * radius.at(i) + middle.at(i));
        }
        let values = self.finish.iter().fold(values, |values, finish| finish.apply(values));
        Array::new([&[samples], &shape[..]].concat(), values)
    }

    fn check_context(&self, context: &Context) -> Result<()> {
        self.context.check_same(context).map_err(|_| other_keys())
    }

    /// Looks for every key, so that the lack of one is found before minutes of work.
    pub(super) fn check_keys(&self, eval: &Evaluator, x: &Ciphertext) -> Result<()> {
        self.check_context(eval.context())?;
        let offer = eval.keys.rotations(&x.key_tag, self.context.slots())?;
        let bootstrap = eval.keys.bootstrap_key(&x.key_tag)?.map(|key| key.options);
        let can_bootstrap =
            |slots| bootstrap.is_some_and(|key| key.slots >= Some(slots) && key.max_value == 1.0);
        let has_all = self.rotations.iter().all(|&steps| offer.find(steps).is_some())
            && self.bootstrap_slots.is_none_or(can_bootstrap);
        if self.multiplies && has_all {
            eval.keys.multiplication(&x.key_tag)?;
        }
        if has_all { Ok(()) } else { Err(other_keys()) }
    }

    /// The key that rotates every sample by so many positions.
    pub(super) fn rotation_key(
        &self,
        eval: &Evaluator,
        x: &Ciphertext,
        positions: i64,
    ) -> Result<HeldKey> {
        let steps = (positions * self.batch as i64).rem_euclid(self.context.slots() as i64);
        eval.keys.rotation(&x.key_tag, steps as usize)
    }
}

fn other_keys() -> Error {
    Error::argument(
        "the keys are not all those of this model: make them with `ferrofhe keygen --for client.json`",
    )
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Client")
            .field("context", &self.context)
            .field("batch", &self.batch)
            .field("input_shape", &self.input.shape)
            .field("output_shape", &self.output.shape)
            .finish_non_exhaustive()
    }
}
