//! One inference of a compiled model, such as ResNet-20.

use ferrofhe::inference::{Array, Model};
use ferrofhe::{Device, Evaluator, SecretKey};

use crate::model::{A100, RTX_4090};
use crate::survey::{Depth, Survey, set_depth};
use crate::{COUNT_HEADS, Result, count_cells, print_table};

/// The first of `inputs` goes through the model, with every layer's encoding kept on the device.
pub fn print(model: &str, inputs: &str) -> Result<()> {
    let (model, inputs) = (Model::load(model)?, Array::load(inputs)?);
    let client = model.client();
    let sample = inputs.values().iter().copied().take(client.input_shape().iter().product());
    let sample = Array::new(client.input_shape(), Vec::from_iter(sample))?;
    let secret = SecretKey::insecure_from_seed(client.context(), 1)?;
    let request = client.encrypt(&secret.public_key()?, &sample)?;
    let eval =
        Evaluator::new(client.context(), secret.eval_keys(&client.keys())?, Device::cuda(0))?;
    let eval = eval.with_plaintext_budget(usize::MAX);
    set_depth(Depth::Nothing)?;
    let survey =
        Survey::of(Depth::Sample, || model.infer(&eval, &request).and_then(|_| eval.wait()))?;

    let name = format!("{} layers, {} bootstraps", model.layers().len(), model.bootstraps());
    print_table(
        "Counts",
        &[&["Model"][..], &COUNT_HEADS].concat(),
        [count_cells(&name, &survey.total)],
    );
    let times = [RTX_4090, A100].map(|gpu| {
        let seconds = [gpu.bound(&survey), gpu.uncached(&survey)];
        [gpu.name.to_owned()].into_iter().chain(seconds.map(|time| format!("{time:.2}"))).collect()
    });
    print_table("Seconds: a model, not a timing", &["GPU", "bound", "uncached"], times);
    Ok(())
}
