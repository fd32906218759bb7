//! The `ferrofhe` command.

fn main() -> std::process::ExitCode {
    ferrofhe::cli::main()
}
