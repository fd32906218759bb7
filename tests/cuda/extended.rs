//! An extended bootstrap, which opens backends on rings of its own, gives the CPU's bits.

use ferrofhe::*;

#[test]
fn real_and_complex_slots_in_full_and_few() {
    let real = Parameters::new(2).ring_dimension(256).allow_insecure();
    for parameters in [real.clone(), real.clone().complex(), real.complex().slots(4)] {
        let secret = SecretKey::insecure_from_seed(&parameters.build().unwrap(), 1).unwrap();
        let set = KeySet::new().extended_bootstrap(ExtendedBootstrap::new().allow_insecure());
        let keys = secret.eval_keys(&set).unwrap();
        let x = secret.encrypt_with([0.5, -0.25], EncryptOptions::new().levels_left(0)).unwrap();
        let [cpu, cuda] = [Device::cpu(), Device::cuda(0)].map(|device| {
            let eval = Evaluator::new(secret.context(), keys.clone(), device).unwrap();
            eval.bootstrap(&x).unwrap().to_bytes(Format::Binary).unwrap()
        });
        assert!(cpu == cuda);
    }
}
