//! The NTT beside `tfhe-ntt`'s, base conversion, and the backend operations nearest to them.

mod support;

use std::cell::LazyCell;
use std::sync::Arc;
use std::time::Instant;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use ferrofhe::Device;
use ferrofhe::internals::backend::conformance::{Samples, ring_of};
use ferrofhe::internals::backend::cpu::Cpu;
use ferrofhe::internals::backend::{Backend, Form};
use ferrofhe::internals::math::{Basis, Ring};

/// The primes in Q and in P at the FIDESlib paper's parameters.
const LIMBS: usize = 30;
const SPECIAL: usize = 8;

fn paper_ring() -> Arc<Ring> {
    ring_of(support::log_n(), &[59; LIMBS], &[60; SPECIAL], SPECIAL).unwrap()
}

fn backend(ring: Arc<Ring>) -> Box<dyn Backend> {
    #[cfg(feature = "cuda")]
    if support::on_gpu() {
        let cuda = ferrofhe::internals::backend::cuda::Cuda::open(ring, &support::device());
        return Box::new(cuda.unwrap());
    }
    assert!(!support::on_gpu(), "timing a GPU needs `--features cuda`");
    Box::new(Cpu::open(ring, &support::device()).unwrap())
}

/// One limb on one thread of the CPU. Both libraries take and give reduced residues. Our inverse
/// includes the division by N; that of `tfhe-ntt` is timed without it and with it.
fn ntts(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("NTT");
    for bits in [50, 60] {
        let ring = ring_of(support::log_n(), &[bits], &[40], 1).unwrap();
        let peer = tfhe_ntt::prime64::Plan::try_new(ring.n(), ring.modulus(0).value).unwrap();
        let cpu = Cpu::open(ring.clone(), &Device::cpu()).unwrap();
        let poly = Samples::new(&cpu, 0).poly(Basis::q(1)).unwrap();
        let mut buffer = vec![0; ring.n() + 8];
        let aligned = buffer.as_ptr().align_offset(64);
        let limb = &mut buffer[aligned..][..ring.n()];
        limb.copy_from_slice(&cpu.download(&poly, Basis::q(1), Form::Evaluations).unwrap());
        let cases: [Case; 5] = [
            ("forward", "ferrofhe", &|limb| cpu.transform_limb(0, Form::Coefficients, limb)),
            ("forward", "tfhe-ntt", &|limb| peer.fwd(limb)),
            ("inverse", "ferrofhe", &|limb| cpu.transform_limb(0, Form::Evaluations, limb)),
            ("inverse", "tfhe-ntt", &|limb| peer.inv(limb)),
            ("inverse", "tfhe-ntt with division", &|limb| {
                peer.inv(limb);
                peer.normalize(limb);
            }),
        ];
        let mut any_chosen = false;
        for (direction, library, run) in cases {
            group.bench_function(format!("{direction}/{bits} bits/{library}"), |b| {
                any_chosen = true;
                b.iter(|| run(limb));
            });
        }
        if any_chosen && support::timed() {
            print_alternating(&cases, limb);
        }
    }
}

/// A direction, a library, and its NTT.
type Case<'a> = (&'a str, &'a str, &'a dyn Fn(&mut [u64]));

/// Criterion times one case for seconds and then the next, and a shared machine changes speed
/// meanwhile. Short turns give every case the same conditions.
fn print_alternating(cases: &[Case], limb: &mut [u64]) {
    const TURNS: usize = 501;
    const RUNS: u32 = 10;
    let mut times = vec![Vec::new(); cases.len()];
    for _ in 0..TURNS {
        for ((_, _, run), times) in cases.iter().zip(&mut times) {
            // Brings its twiddles back into the cache.
            run(limb);
            let start = Instant::now();
            (0..RUNS).for_each(|_| run(limb));
            times.push(start.elapsed() / RUNS);
        }
    }
    for ((direction, library, _), times) in cases.iter().zip(&mut times) {
        times.sort_unstable();
        println!("alternating, median: {direction}, {library}: {:.1?}", times[TURNS / 2]);
    }
}

/// From P to Q on the CPU, without NTTs. An element is one limb times one weight.
fn base_conversion(criterion: &mut Criterion) {
    if support::on_gpu() {
        return;
    }
    let cpu = LazyCell::new(|| Cpu::open(paper_ring(), &support::device()).unwrap());
    let mut group = support::slow_group(criterion, "base conversion");
    for limbs in [8, 16, LIMBS] {
        group.throughput(Throughput::Elements((SPECIAL * limbs) as u64));
        group.bench_function(BenchmarkId::from_parameter(limbs), |b| {
            let poly = Samples::new(&*cpu, 0).poly(Basis::qp(limbs)).unwrap();
            let convert = cpu.bare_conversion(&poly).unwrap();
            b.iter(|| convert().unwrap());
        });
    }
}

/// On either backend. Raising the modulus is two NTTs for each limb and little else; ModDown is
/// two base conversions with their NTTs.
fn batches(criterion: &mut Criterion) {
    let backend = LazyCell::new(|| backend(paper_ring()));
    for name in ["ModRaise", "ModDown"] {
        let mut group = support::slow_group(criterion, name);
        for limbs in [2, 8, 16, LIMBS] {
            group.bench_function(BenchmarkId::from_parameter(limbs), |b| {
                let x = Samples::new(&**backend, 0).pair(Basis::qp(limbs)).unwrap();
                b.iter(|| {
                    let result = match name {
                        "ModRaise" => backend.mod_raise(&x, limbs),
                        _ => backend.mod_down(&x, limbs, 0),
                    };
                    backend.wait().and(result).unwrap()
                });
            });
        }
    }
}

criterion_group!(benches, ntts, base_conversion, batches);
criterion_main!(benches);
