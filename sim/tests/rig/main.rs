//! Drives the rig through its exported calls, with kernels written in PTX.
//!
//! A violation ends the process, so each scenario runs in a child: this binary again, with only that test.

/// Defines a test whose body runs in a process of its own, and must pass.
macro_rules! scenario {
    ($name:ident, $body:expr) => {
        #[test]
        fn $name() {
            $crate::harness::expect(concat!(module_path!(), "::", stringify!($name)), &[], |_| {
                $body
            });
        }
    };
}

/// Defines a test whose body passes as it is, and with `wrong` set fails with a message that has all the `words`.
macro_rules! check {
    ($name:ident, $words:expr, $body:expr) => {
        #[test]
        fn $name() {
            $crate::harness::expect(
                concat!(module_path!(), "::", stringify!($name)),
                &$words,
                $body,
            );
        }
    };
}

mod calls;
mod counts;
mod harness;
mod instructions;
mod kernels;
mod streams;
