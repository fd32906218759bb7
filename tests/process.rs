//! Threads and forks. One test, in a process of its own, so that no other thread is at work.
#![cfg(target_os = "linux")]

use ferrofhe::*;

/// Every kind of parallel work: keys, encryption, a product, a matrix and decryption.
fn round_trip(secret: &SecretKey, eval: &Evaluator) -> Result<bool> {
    let guest = SecretKey::generate(secret.context())?;
    eval.add_keys(guest.eval_keys(&KeySet::new().multiplication().rotations([1]))?)?;
    let mut right = true;
    for key in [secret, &guest] {
        let x = key.public_key()?.encrypt([3.0, 5.0])?;
        let z = eval.matvec(&LinearTransform::dense(&[[1.0, 2.0]])?, &eval.square(&x)?)?;
        right &= (key.decrypt(&z)?[0] - 59.0).abs() < 1e-6;
    }
    Ok(right)
}

#[test]
fn evaluators_share_threads_and_work_in_a_forked_child() {
    let context = Parameters::new(3).slots(2).build().unwrap();
    let secret = SecretKey::generate(&context).unwrap();
    let keys = secret.eval_keys(&KeySet::new().multiplication().rotations([1])).unwrap();
    let used_evaluator = || {
        let eval = Evaluator::new(&context, keys.clone(), Device::cpu().threads(3))?;
        round_trip(&secret, &eval).map(|right| right.then_some(eval))
    };
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let first = used_evaluator().unwrap().unwrap();
    let with_one = threads();
    let others = Vec::from_iter((0..4).map(|_| used_evaluator().unwrap().unwrap()));
    assert_eq!(threads(), with_one);

    // SAFETY: the child runs only this crate's code and the allocator, and never returns.
    let status = unsafe {
        let child = libc::fork();
        if child == 0 {
            // A hang ends in a signal, which fails the test.
            libc::alarm(120);
            drop(others);
            let right =
                matches!((round_trip(&secret, &first), used_evaluator()), (Ok(true), Ok(Some(_))));
            drop(first);
            libc::_exit(i32::from(!right));
        }
        let mut status = -1;
        libc::waitpid(child, &mut status, 0);
        status
    };
    assert_eq!(status, 0);
    assert!(round_trip(&secret, &first).unwrap());
}
