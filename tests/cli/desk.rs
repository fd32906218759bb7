//! A folder with a client's files, and the command run inside it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ferrofhe::{Ciphertext, Complex64, Context, SecretKey};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_ferrofhe");
pub const SLOTS: usize = 8;
pub const X: [f64; SLOTS] = [0.5, -0.25, 0.75, 0.125, -1.0, 0.375, -0.625, 0.875];
pub const Y: [f64; SLOTS] = [0.1, 0.2, -0.3, 0.4, 0.5, -0.6, 0.7, 0.8];
pub const TOY: &str = "--ring-dimension 64 --slots 8 --allow-insecure";

pub struct Desk(TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.err);
        self
    }

    /// Checks for exit status 1 and for a part of the message.
    #[track_caller]
    pub fn refused(self, part: &str) -> Self {
        assert!(self.status == Some(1) && self.err.contains(part), "no {part:?} in {self:?}");
        self
    }

    #[track_caller]
    pub fn prints(self, part: &str) -> Self {
        assert!(self.status == Some(0) && self.out.contains(part), "no {part:?} in {self:?}");
        self
    }
}

impl Desk {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Toy keys from `keygen` with these flags, and the ciphertexts `x` and `y`.
    pub fn new(flags: &str) -> Self {
        let desk = Self::empty();
        desk.run(&format!("keygen --out . {TOY} {flags}")).ok();
        desk.encrypt_inputs();
        desk
    }

    pub fn encrypt_inputs(&self) {
        for (name, values) in [("x", X), ("y", Y)] {
            self.write("values.csv", format!("{values:?}").trim_matches(['[', ']']));
            self.run(&format!("encrypt values.csv --key public-key.bin --out {name}")).ok();
        }
    }

    /// A copy of a set of files that OpenFHE wrote.
    pub fn fixture(set: &str) -> Self {
        let desk = Self::empty();
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(set);
        for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            fs::write(desk.0.path().join(entry.file_name()), fs::read(entry.path()).unwrap())
                .unwrap();
        }
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn listing(&self) -> Vec<PathBuf> {
        let mut paths: Vec<_> =
            fs::read_dir(self.0.path()).unwrap().map(|e| e.unwrap().path()).collect();
        paths.sort();
        paths
    }

    pub fn finish(&self, command: &mut Command) -> Ran {
        let output = command.current_dir(self.0.path()).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    /// Runs the command with arguments that hold no spaces.
    pub fn run(&self, arguments: &str) -> Ran {
        self.finish(Command::new(BINARY).args(arguments.split_whitespace()))
    }

    /// Runs a line of shell, in which `$0` is the command.
    pub fn shell(&self, line: &str) -> Ran {
        self.finish(Command::new("sh").args(["-c", line, BINARY]))
    }

    /// The arguments that run the file `program` with all the keys, from `x` and `y` to `z`.
    pub fn eval_arguments(&self, flags: &str) -> String {
        let keys =
            ["mult-key.bin", "rotation-keys.bin"].into_iter().filter(|k| self.path(k).exists());
        let keys: String = keys.map(|key| format!(" --key {key}")).collect();
        format!("eval program --context context.bin{keys} --in x=x --in y=y --out z=z {flags}")
    }

    /// Runs a program. A refusal must leave no output.
    pub fn eval(&self, program: impl AsRef<[u8]>, flags: &str) -> Ran {
        self.write("program", program);
        let _ = fs::remove_file(self.path("z"));
        let ran = self.run(&self.eval_arguments(flags));
        assert_eq!(self.path("z").exists(), ran.status == Some(0), "{ran:?}");
        ran
    }

    pub fn decrypt(&self, name: &str) -> Vec<Complex64> {
        let context = Context::load(self.path("context.bin")).unwrap();
        let secret = SecretKey::load(&context, self.path("secret-key.bin")).unwrap();
        secret.decrypt_complex(&Ciphertext::load(&context, self.path(name)).unwrap()).unwrap()
    }

    /// Checks that a program's `z` is `expected` of each slot's number.
    #[track_caller]
    pub fn gives<T: Into<Complex64>>(
        &self,
        program: &str,
        flags: &str,
        expected: impl Fn(usize) -> T,
    ) {
        self.eval(program, flags).ok();
        assert_close(&self.decrypt("z"), expected, 1e-6, program);
    }
}

#[track_caller]
pub fn assert_close<T: Into<Complex64>>(
    found: &[Complex64],
    expected: impl Fn(usize) -> T,
    tolerance: f64,
    what: &str,
) {
    assert!(!found.is_empty());
    for (slot, found) in found.iter().enumerate() {
        let expected = expected(slot).into();
        assert!(
            (found - expected).norm() < tolerance,
            "{what:.200}: slot {slot} is {found}, not {expected}"
        );
    }
}
