//! The `hybc` command.

fn main() -> std::process::ExitCode {
    hybc::cli::main()
}
