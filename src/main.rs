fn main() -> std::process::ExitCode {
    inkling::run()
}
