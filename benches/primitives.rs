//! Every primitive by level, and the multiplication by limb batch and by parameter set.

mod support;

use std::cell::LazyCell;

use criterion::{Bencher, BenchmarkId, Criterion, criterion_group, criterion_main};
use ferrofhe::{
    Ciphertext, Device, Evaluator, KeySet, Parameters, Plaintext, Result, Scaling, SecretKey,
};

/// log N, depth, bits of scale, and dnum.
type Set = (u32, usize, u32, usize);

const SETS: [Set; 5] =
    [(13, 5, 36, 2), (14, 9, 41, 3), (15, 15, 47, 3), (16, 29, 59, 4), (17, 44, 59, 4)];
const DEPTH: usize = 29;
const HOISTED: [i64; 8] = [1, 2, 3, 4, 5, 6, 7, 8];

/// The FIDESlib paper's set.
fn paper_set() -> Set {
    (support::log_n(), DEPTH, 59, 4)
}

/// Operands that are on the device already.
struct Operands {
    x: Ciphertext,
    y: Ciphertext,
    /// Not yet rescaled.
    product: Ciphertext,
    plain: Plaintext,
}

struct Setup {
    eval: Evaluator,
    fresh: Ciphertext,
    values: Vec<f64>,
}

impl Setup {
    fn new((log_n, depth, bits, dnum): Set, keys: &KeySet, device: Device) -> Result<Self> {
        let parameters = Parameters::new(depth).ring_dimension(1 << log_n).scale_bits(bits);
        let context =
            parameters.digits(dnum).scaling(Scaling::FixedManual).allow_insecure().build()?;
        let secret = SecretKey::insecure_from_seed(&context, 0)?;
        let values: Vec<f64> = (0..context.slots()).map(|slot| (slot as f64).sin()).collect();
        let eval = Evaluator::new(&context, secret.eval_keys(keys)?, device)?;
        Ok(Self { eval, fresh: secret.encrypt(values.clone())?, values })
    }

    fn operands(&self, levels: usize) -> Result<Operands> {
        let lowered = self.eval.drop_levels(&self.fresh, self.fresh.levels_left() - levels)?;
        let x = self.eval.neg(&lowered)?;
        let (y, product) = (self.eval.neg(&x)?, self.eval.mul(&x, 0.5)?);
        Ok(Operands { x, y, product, plain: Plaintext::new(self.values.clone())? })
    }

    /// Keys and plaintexts are loaded by a first run that is not timed.
    fn time(&self, bencher: &mut Bencher, levels: usize, operation: Operation) {
        let operands = self.operands(levels).unwrap();
        let run = || operation(&self.eval, &operands).and_then(|()| self.eval.wait()).unwrap();
        run();
        bencher.iter(run);
    }
}

type Operation = fn(&Evaluator, &Operands) -> Result<()>;

const HMULT: Operation = |eval, o| eval.mul(&o.x, &o.y).map(drop);

const OPERATIONS: [(&str, Operation); 12] = [
    ("ScalarAdd", |eval, o| eval.add(&o.x, 0.5).map(drop)),
    ("PtAdd", |eval, o| eval.add(&o.x, &o.plain).map(drop)),
    ("HAdd", |eval, o| eval.add(&o.x, &o.y).map(drop)),
    ("ScalarMult", |eval, o| eval.mul(&o.x, 0.5).map(drop)),
    ("PtMult", |eval, o| eval.mul(&o.x, &o.plain).map(drop)),
    ("Rescale", |eval, o| eval.rescale(&o.product).map(drop)),
    ("PtMult+Rescale", |eval, o| eval.rescale(&eval.mul(&o.x, &o.plain)?).map(drop)),
    ("HMult", HMULT),
    ("HSquare", |eval, o| eval.square(&o.x).map(drop)),
    ("HRotate", |eval, o| eval.rotate(&o.x, 1).map(drop)),
    ("Conjugate", |eval, o| eval.conjugate(&o.x).map(drop)),
    ("Hoisted8", |eval, o| eval.rotate_many(&o.x, &HOISTED).map(drop)),
];

/// The levels lie on both sides of each boundary between digits.
fn by_level(criterion: &mut Criterion) {
    let keys = KeySet::new().multiplication().rotations(HOISTED).conjugation();
    let setup = LazyCell::new(|| Setup::new(paper_set(), &keys, support::device()).unwrap());
    for (name, operation) in OPERATIONS {
        let mut group = support::slow_group(criterion, name);
        for levels in [1, 7, 8, 15, 16, 23, 24, DEPTH] {
            let id = BenchmarkId::new("levels", levels);
            group.bench_function(id, |bencher| setup.time(bencher, levels, operation));
        }
    }
}

fn multiplication(criterion: &mut Criterion, id: BenchmarkId, set: Set, device: Device) {
    let setup = LazyCell::new(|| Setup::new(set, &KeySet::new().multiplication(), device).unwrap());
    let mut group = support::slow_group(criterion, "HMult");
    group.bench_function(id, |bencher| setup.time(bencher, set.1, HMULT));
}

/// Only a GPU works in batches of limbs.
fn by_limb_batch(criterion: &mut Criterion) {
    if support::on_gpu() {
        for limbs in [1, 2, 3, 4, 6, 8, 12, 16, DEPTH + 1] {
            let (id, device) = (BenchmarkId::new("limb batch", limbs), support::device());
            multiplication(criterion, id, paper_set(), device.limb_batch(limbs));
        }
    }
}

fn by_parameter_set(criterion: &mut Criterion) {
    // A smaller paper's set asks for a short run.
    for set in SETS.into_iter().filter(|set| set.0 <= support::log_n() + 1) {
        multiplication(
            criterion,
            BenchmarkId::new("set", format!("{set:?}")),
            set,
            support::device(),
        );
    }
}

criterion_group!(benches, by_level, by_limb_batch, by_parameter_set);
criterion_main!(benches);
