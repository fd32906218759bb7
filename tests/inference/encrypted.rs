//! Encrypted runs against the simulation, and the guards around them.

use std::ops::ControlFlow;

use ferrofhe::inference::{Array, Attribute, Compiler, Model};
use ferrofhe::{Device, Error, Evaluator, KeySet, Watcher};

use crate::network::{Network, assert_near, assert_refused, encrypted, parties, toy};

#[track_caller]
fn check(net: &mut Network, compiler: &Compiler, count: usize) -> Model {
    let (model, inputs) = (net.compile(compiler).unwrap(), net.rows(count));
    let model = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    let (found, expected) = (encrypted(&model, &inputs).unwrap(), model.simulate(&inputs).unwrap());
    assert_eq!(found.shape(), expected.shape());
    assert_near(found.values(), expected.values(), 1e-4);
    model
}

fn residual() -> Network {
    let mut net = Network::new(&[3, 8, 8]);
    let skip = net.conv(3, 4, 1).op("Relu").last.clone();
    net.conv(4, 4, 1).op("Relu").conv(4, 4, 1).node("Add", &[&skip], &[]).op("Relu");
    net.conv(4, 8, 2).op("Relu").conv(8, 8, 1).op("Relu");
    net.op("GlobalAveragePool").op("Flatten").dense(8, 3);
    net
}

#[test]
fn a_deep_model_is_bootstrapped_and_its_strided_channels_fill_the_gaps() {
    let model = check(&mut residual(), &toy(512), 1);
    assert!((1..=5).contains(&model.bootstraps()), "{:?}", model.layers());
    assert!(model.layers().iter().all(|layer| layer.ciphertexts == 1));
    assert_eq!(model.to_svg().matches("<title>bootstrap").count(), 1 + model.bootstraps());
}

#[test]
fn many_samples_share_a_ciphertext_and_more_take_further_batches() {
    let mut net = Network::new(&[5]);
    let model = check(net.dense(5, 12).op("Tanh").dense(12, 2), &toy(256), 19);
    assert_eq!((model.client().batch(), model.bootstraps()), (8, 0));
    assert_eq!(check(&mut net, &toy(256).batch(32), 33).layers()[0].ciphertexts, 3);
}

#[test]
fn tensors_may_be_wider_than_the_slots() {
    let mut net = Network::new(&[2, 7, 9]);
    let gate = net.conv(2, 3, 1).last.clone();
    net.conv(3, 3, 1).op("Tanh").node("Mul", &[&gate], &[]);
    net.node("MaxPool", &[], &[("kernel_shape", Attribute::Ints(&[1, 2]))]).conv(3, 5, 2);
    assert!(check(&mut net, &toy(64), 2).layers()[0].ciphertexts > 4);
}

#[test]
fn a_table_of_years_and_prices_runs_with_the_secure_defaults() {
    let mut net = Network::new(&[2]);
    let weights = net.onnx.floats(&[2, 1], &[1500.0, 0.5]);
    let onnx = net.node("MatMul", &[&weights], &[]).with("Sub", 2_900_000.0).bytes();
    let houses = Vec::from_iter(
        (0..40).flat_map(|i| [1950.0 + f64::from(i * 7 % 70), 9e4 + 2e4 * f64::from(i)]),
    );
    let model = Compiler::new().compile(&onnx, &Array::new([40, 2], houses).unwrap()).unwrap();
    assert!(model.client().is_secure() && model.client().context().security_bits() >= Some(128));
    let price = encrypted(&model, &Array::new([1, 2], [1999.0, 250_000.0]).unwrap()).unwrap();
    assert_near(price.values(), &[223_500.0], 0.5);
    // The two columns are swapped.
    assert_refused(
        encrypted(&model, &Array::new([1, 2], [250_000.0, 1999.0]).unwrap()),
        "far outside the range",
    );
    assert!(matches!(
        Compiler::new().ring_dimension(256).compile(&onnx, &net.rows(9)),
        Err(Error::Insecure { .. })
    ));
}

#[test]
fn a_sample_that_leaves_a_layers_range_is_named_and_its_result_refused() {
    let mut net = Network::new(&[64]);
    let ones = net.onnx.floats(&[64, 1], &[1.0; 64]);
    let model = net.node("MatMul", &[&ones], &[]).op("Relu").compile(&toy(256)).unwrap();
    // Each value is within the samples' range, but their sum is not.
    let inputs = Array::new([2, 64], [[0.1; 64], [0.9; 64]].concat()).unwrap();
    assert_refused(model.simulate(&inputs), "sample 1 leaves the range of the layer relu3");
    assert_refused(encrypted(&model, &inputs), "blown up");
}

#[test]
fn kept_encodings_give_the_same_bits_and_a_run_can_be_cancelled() {
    let mut net = Network::new(&[1, 4, 4]);
    let model =
        net.conv(1, 2, 1).with("Pow", 2.0).op("Flatten").dense(32, 3).compile(&toy(128)).unwrap();
    let (secret, eval) = parties(&model);
    let request = model.client().encrypt(&secret.public_key().unwrap(), &net.rows(1)).unwrap();
    let reply = |eval: &Evaluator| model.infer(eval, &request).unwrap().to_bytes().unwrap();
    let frugal = parties(&model).1.with_plaintext_budget(0);
    assert!(reply(&eval) == reply(&eval) && reply(&eval) == reply(&frugal));
    assert!(eval.plaintext_bytes() > 0 && frugal.plaintext_bytes() == 0);

    let stop = Watcher::new(|progress| match (progress.task, progress.done) {
        (Model::TASK, 2) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    assert!(matches!(model.infer(&eval.watched(stop), &request), Err(Error::Cancelled)));
}

#[test]
fn things_that_belong_to_another_model_or_step_are_refused() {
    let mut net = Network::new(&[5]);
    let [model, other] = [(); 2].map(|()| net.dense(5, 5).compile(&toy(64)).unwrap());
    let ((secret, eval), client) = (parties(&model), model.client());
    let request = client.encrypt(&secret.public_key().unwrap(), &net.rows(1)).unwrap();
    let reply = model.infer(&eval, &request).unwrap();
    assert_refused(other.infer(&eval, &request), "another model");
    assert_refused(other.client().decrypt(&secret, &reply), "another model");
    assert_refused(model.infer(&eval, &reply), "outputs, not its inputs");
    assert_refused(client.decrypt(&secret, &request), "inputs, not its outputs");
    let few_keys = secret.eval_keys(&KeySet::new().multiplication()).unwrap();
    assert_refused(
        model.infer(&Evaluator::new(client.context(), few_keys, Device::cpu()).unwrap(), &request),
        "keygen --for",
    );
}

#[test]
fn a_smaller_tolerance_is_met_with_a_higher_degree() {
    let mut net = Network::new(&[6]);
    net.dense(6, 16).op("Relu").dense(16, 4);
    let [coarse, fine] =
        [0.03, 0.002].map(|tolerance| net.compile(&toy(64).tolerance(tolerance)).unwrap());
    assert!(coarse.layers()[1].depth < fine.layers()[1].depth);
    assert!(fine.report().error < 0.004 && (0.004..0.06).contains(&coarse.report().error));
}
