//! The `timereach` command.

fn main() -> std::process::ExitCode {
    timereach::main()
}
