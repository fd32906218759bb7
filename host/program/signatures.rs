//! The functions of the language, with their names and parameters.

const APPROXIMATION: &[&str] = &["x", "lo", "hi", "degree"];
const KINK: &[&str] = &["x", "bound", "levels"];
const COMPARISON: &[&str] = &["x", "y", "bound", "levels"];

/// Lists each function once: its variant, its name, its parameters, and how many may be left out.
macro_rules! functions {
    ($($variant:ident $name:literal $parameters:expr, $optional:literal;)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Function {
            $($variant),+
        }

        const SIGNATURES: &[(Function, &str, &[&str], usize)] =
            &[$((Function::$variant, $name, $parameters, $optional)),+];
    };
}

functions! {
    Square "square" &["x"], 0;
    Conjugate "conjugate" &["x"], 0;
    MulNoRelin "mul_no_relin" &["x", "y"], 0;
    Relinearize "relinearize" &["x"], 0;
    Rescale "rescale" &["x"], 0;
    DropLevels "drop_levels" &["x", "n"], 0;
    Compress "compress" &["x", "max_value"], 1;
    Rotate "rotate" &["x", "k"], 0;
    Sum "sum" &["x", "n"], 1;
    Mean "mean" &["x", "n"], 1;
    InnerProduct "inner_product" &["x", "y", "n"], 1;
    Dot "dot" &["values", "weights"], 0;
    Matvec "matvec" &["m", "x"], 0;
    Poly "poly" &["x", "coefficients"], 0;
    Chebyshev "chebyshev" &["x", "coefficients", "lo", "hi"], 0;
    Logistic "logistic" APPROXIMATION, 0;
    Sin "sin" APPROXIMATION, 0;
    Cos "cos" APPROXIMATION, 0;
    Inverse "inverse" APPROXIMATION, 0;
    Exp "exp" APPROXIMATION, 0;
    Log "log" APPROXIMATION, 0;
    Sqrt "sqrt" APPROXIMATION, 0;
    Tanh "tanh" APPROXIMATION, 0;
    Sign "sign" KINK, 0;
    Abs "abs" KINK, 0;
    Relu "relu" KINK, 0;
    Maximum "maximum" COMPARISON, 0;
    Minimum "minimum" COMPARISON, 0;
    Bootstrap "bootstrap" &["x", "iterations", "bits"], 2;
}

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        SIGNATURES.iter().find(|signature| signature.1 == name).map(|signature| signature.0)
    }

    pub fn names() -> Vec<&'static str> {
        SIGNATURES.iter().map(|signature| signature.1).collect()
    }

    /// "rotate(x, k)"
    fn form(self) -> String {
        let (_, name, parameters, _) = SIGNATURES[self as usize];
        format!("{name}({})", parameters.join(", "))
    }

    /// What a message calls one of its arguments.
    pub fn role(self, index: usize) -> String {
        format!("`{}` in {}", SIGNATURES[self as usize].2[index], self.form())
    }

    pub fn check_arguments(self, count: usize) -> Result<(), String> {
        let (_, _, parameters, optional) = SIGNATURES[self as usize];
        if (parameters.len() - optional..=parameters.len()).contains(&count) {
            return Ok(());
        }
        let plural = if count == 1 { "" } else { "s" };
        Err(format!("the form is {}, but this has {count} argument{plural}", self.form()))
    }
}
