//! `ferrofhe demo --model`: a small network from compiling to decrypting, in one process.

use std::time::Instant;

use super::compile::print_report;
use super::info::row;
use crate::cli::device::DeviceOptions;
use crate::cli::failure::{Failure, Outcome, say};
use crate::inference::{Array, Compiler, example};
use crate::{Evaluator, SecretKey};

const DIRECTIONS: [&str; 4] = ["horizontal", "vertical", "falling", "rising"];
const PIXELS: usize = 64;
/// The pictures that are kept from the compiler and then encrypted.
const UNSEEN: usize = 32;
/// In a probability: far above the scheme's noise, and far below any wrong answer.
const TOLERANCE: f64 = 1e-3;

pub(super) fn run(insecure_log_n: Option<u32>, options: &DeviceOptions) -> Outcome {
    let (device, (onnx, pictures)) = (options.device()?, example());
    let array = |pixels: &[f64]| Array::new([pixels.len() / PIXELS, PIXELS], pixels);
    let (unseen, samples) = pictures.values().split_at(UNSEEN * PIXELS);
    let (unseen, samples) = (array(unseen)?, array(samples)?);
    say("The owner compiles a small network that tells the direction of a line in a picture.")?;
    let small_ring = |log_n: u32| Compiler::new().ring_dimension(1usize << log_n).allow_insecure();
    let model = insecure_log_n.map_or_else(Compiler::new, small_ring).compile(&onnx, &samples)?;
    print_report(&model)?;

    say("")?;
    say(format_args!(
        "The client makes keys and encrypts {UNSEEN} new pictures. The server runs the network on them."
    ))?;
    let client = model.client();
    let secret = SecretKey::generate(client.context())?;
    let eval = Evaluator::new(client.context(), secret.eval_keys(&client.keys())?, device)?;
    let (request, start) = (client.encrypt(&secret.public_key()?, &unseen)?, Instant::now());
    let reply = model.infer(&eval.watched(super::infer::watcher(&model)), &request)?;
    eval.wait()?;
    row("device", eval.device())?;
    if !crate::cli::measure::is_simulated(&eval) {
        row("inference", format_args!("{:.1} s", start.elapsed().as_secs_f64()))?;
    }

    say("")?;
    say("The client decrypts the answers. These are the first four.")?;
    let outputs = client.decrypt(&secret, &reply)?;
    let best =
        |row: &[f64]| (0..row.len()).fold(0, |best, i| if row[i] > row[best] { i } else { best });
    let answers = Vec::from_iter(
        outputs.values().chunks(DIRECTIONS.len()).map(|row| (best(row), row[best(row)])),
    );
    for line in 0..8 {
        let pixels = |picture: usize| &unseen.values()[picture * PIXELS + 8 * line..][..8];
        let drawn = |picture| {
            String::from_iter(pixels(picture).iter().map(|&x| if x > 127.0 { "##" } else { ". " }))
        };
        say(Vec::from_iter((0..4).map(drawn)).join("    ").trim_end())?;
    }
    let caption = |&(class, chance): &(usize, f64)| {
        format!("{:<20}", format!("{} {:.0}%", DIRECTIONS[class], 100.0 * chance))
    };
    say(String::from_iter(answers[..4].iter().map(caption)).trim_end())?;
    let right = answers
        .iter()
        .enumerate()
        .filter(|(picture, answer)| answer.0 == picture % DIRECTIONS.len())
        .count();
    let clear = model.simulate(&unseen)?;
    let error =
        outputs.values().iter().zip(clear.values()).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    say("")?;
    say(format_args!(
        "{right} of {UNSEEN} are right, and the probabilities are within {error:.0e} of the same arithmetic in clear."
    ))?;
    if error <= TOLERANCE {
        Ok(())
    } else {
        Err(Failure::new("the encrypted result is wrong: please report this"))
    }
}
