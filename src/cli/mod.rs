//! Arguments, files, progress and exit codes: the only part that does IO.

mod args;
mod bound;
mod compare;
mod compiler;
mod console;
mod data;
mod draft;
mod editor;
pub mod embedded;
mod eval;
mod export;
mod files;
mod fit;
mod invocation;
mod new;
mod progress;
mod replay;
mod report;
mod sim;
mod sweep;
mod synth;
mod synth_on_data;
mod verify;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use args::ModelArgs;
use console::{Console, Failure, Status};

/// Finds the switching rules that cost least in the long run, for a plant written in a .hyb file.
#[derive(Parser)]
#[command(name = "hybc", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object instead of text
    #[arg(long, global = true)]
    json: bool,
    /// Threads to use; results do not depend on it [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    /// Find, validate and print the switching logic that costs least
    Synth(synth::Synth),
    /// Move the numbers in your own logic to where it costs least, and is safe
    Tune(synth::Tune),
    /// Report the errors and warnings in a model
    Check(Check),
    /// Simulate one trajectory
    Sim(sim::Sim),
    /// Measure the long-run cost and the safety of a logic
    Eval(eval::Eval),
    /// Prove that a logic never breaks a requirement, or find a run in which it does
    Verify(verify::Verify),
    /// Estimate params from a log
    Fit(fit::Fit),
    /// Synthesize, or evaluate a logic, over a grid of params
    Sweep(sweep::Sweep),
    /// Write the controller as C or an FMU, the closed loop as Python, or the automaton for Graphviz
    Export(export::Export),
    /// Write a commented model to start from
    New(new::New),
    /// Prove a lower bound on the cost of any logic
    Bound(bound::Bound),
    #[command(flatten)]
    Editor(editor::EditorCommand),
}

#[derive(clap::Args)]
struct Check {
    #[command(flatten)]
    model: ModelArgs,
    /// A logic file to check against the model
    #[arg(long, value_name = "FILE")]
    logic: Option<std::path::PathBuf>,
}

impl Check {
    fn run(&self, console: &mut Console) -> Result<Status, Failure> {
        let model = self.model.load(console)?;
        self.logic.as_deref().map(|path| console.load_sketch(&model, path)).transpose()?;
        console.result(&serde_json::json!({ "model": model.name }), || {
            crate::output::text::summary(&model)
        })?;
        Ok(Status::Good)
    }
}

/// Runs the command line.
pub fn main() -> ExitCode {
    ExitCode::from(run_as(std::env::args_os().skip(1).collect(), true))
}

/// The same with these arguments. Returns the exit code.
pub fn run(arguments: Vec<OsString>) -> u8 {
    run_as(arguments, false)
}

fn run_as(arguments: Vec<OsString>, is_main: bool) -> u8 {
    let cli = Cli::parse_from([&"hybc".into()].into_iter().chain(&arguments));
    // A synthesis shares out thousands of short tasks. A thread outside the pool would sleep through each.
    if cli.jobs.is_some() || is_main && matches!(cli.command, Command::Synth(_) | Command::Tune(_))
    {
        // Fails only if the pool exists already, and then that pool will do.
        let _ = rayon::ThreadPoolBuilder::new()
            .num_threads(cli.jobs.map_or(0, usize::from))
            .use_current_thread()
            .build_global();
    }
    cli.run(&mut Console::new(
        cli.json,
        arguments.iter().map(|it| it.to_string_lossy().into()).collect(),
    ))
}

impl Cli {
    fn run(&self, console: &mut Console) -> u8 {
        let result = match &self.command {
            Command::Synth(command) => command.run(console),
            Command::Tune(command) => command.run(console),
            Command::Check(command) => command.run(console),
            Command::Sim(command) => command.run(console),
            Command::Eval(command) => command.run(console),
            Command::Verify(command) => command.run(console),
            Command::Fit(command) => command.run(console),
            Command::Sweep(command) => command.run(console),
            Command::Export(command) => command.run(console),
            Command::New(command) => command.run(console),
            Command::Bound(command) => command.run(console),
            Command::Editor(command) => command.run(console),
        };
        console.finish(result)
    }
}
