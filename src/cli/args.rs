//! The flags that commands share.

use std::path::PathBuf;

use super::console::{Console, Failure};
use crate::backend::Backend;
use crate::check::CompileOptions;
use crate::model::Model;
use crate::sim::Options;

#[derive(clap::Args)]
pub struct ModelArgs {
    /// The .hyb file, or - for standard input
    #[arg(value_name = "MODEL")]
    pub path: PathBuf,
    /// Override a param, as in --set comfort=1 or --set 'L=22[uH]'
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignments)]
    pub set: Vec<Assignments>,
    /// Pin variables of `init`, as in --from temp=22,out=16
    #[arg(long, value_name = "NAME=VALUE,...", value_parser = assignments)]
    pub from: Vec<Assignments>,
    /// Seed for the random starts and guesses
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// How the equations are run
    #[arg(long, value_enum, default_value_t = BackendArg::Jit)]
    pub backend: BackendArg,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum BackendArg {
    Jit,
    Interpreter,
}

#[derive(Clone)]
pub struct Assignments(pub Vec<(String, String)>);

/// A comma inside brackets, as in `1,max(2,3)`, belongs to its value.
pub fn split_at_commas(text: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    text.split(move |c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        c == ',' && depth == 0
    })
}

/// `a=1,b=2`.
pub fn assignments(text: &str) -> Result<Assignments, String> {
    let assignment =
        |part: &str| match part.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
            Some((name, value)) if !name.is_empty() && !value.is_empty() => {
                Ok((name.into(), value.into()))
            }
            _ => Err(format!(
                "`{part}` is not NAME=VALUE (a decimal number takes a point, not a comma)"
            )),
        };
    split_at_commas(text).map(assignment).collect::<Result<_, _>>().map(Assignments)
}

impl ModelArgs {
    pub fn compile_options(&self) -> CompileOptions {
        CompileOptions {
            set: self.set.iter().flat_map(|list| list.0.clone()).collect(),
            live: Vec::new(),
        }
    }

    pub fn backend(&self) -> Backend {
        match self.backend {
            BackendArg::Jit => Backend::Jit,
            BackendArg::Interpreter => Backend::Interpreter,
        }
    }

    pub fn apply_pins(&self, model: &mut Model) -> Result<(), crate::diagnostic::Diagnostics> {
        self.from
            .iter()
            .flat_map(|list| &list.0)
            .try_for_each(|(name, value)| model.pin(name, value))
    }

    pub fn load(&self, console: &mut Console) -> Result<Model, Failure> {
        let source = console.files.source(&self.path)?;
        let (mut model, warnings) =
            crate::check::compile(&source, &self.compile_options(), &console.files)?;
        console.note(warnings);
        self.apply_pins(&mut model)?;
        Ok(model)
    }
}

/// How trajectories are run.
#[derive(clap::Args)]
pub struct RunArgs {
    /// Error allowed per step, relative to how far each state moves
    #[arg(long, value_name = "E", default_value = "1e-12", value_parser = tolerance)]
    pub tolerance: f64,
    /// Read the logic only at multiples of this time, as a microcontroller would
    #[arg(long, value_name = "DT", allow_hyphen_values = true)]
    pub sample_time: Option<String>,
}

#[derive(clap::Args)]
pub struct RobustArgs {
    /// Stay safe although each state's rate is off by up to this share of its mean size, as in 2%
    #[arg(long, value_name = "SHARE", value_parser = share, allow_hyphen_values = true)]
    pub robust: Option<f64>,
}

/// A bare number is a share, so `2` is refused rather than taken for 200%.
pub fn share(text: &str) -> Result<f64, String> {
    let (number, scale) =
        text.trim().strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse::<f64>().ok().map(|number| number / scale);
    share
        .filter(|share| (0.0..1.0).contains(share))
        .ok_or("expected a share below 100%, such as 2%".into())
}

fn tolerance(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value| (1e-15..=1e-3).contains(value))
        .ok_or("expected a number from 1e-15 to 1e-3".into())
}

impl RunArgs {
    pub fn options(&self, shared: &ModelArgs, model: &Model) -> Result<Options, Failure> {
        Ok(Options {
            seed: shared.seed,
            backend: shared.backend(),
            tolerance: self.tolerance,
            sample_time: interval(model, "--sample-time", self.sample_time.as_deref())?,
            ..Options::default()
        })
    }
}

/// The value of a flag that takes a time, in seconds.
pub fn duration(model: &Model, flag: &str, text: &str) -> Result<f64, Failure> {
    match model.duration(text).map_err(Failure::Usage)? {
        seconds if seconds >= 0.0 && seconds.is_finite() => Ok(seconds),
        _ => Err(Failure::usage(format!(
            "{flag} needs a finite time that is not negative, not `{text}`"
        ))),
    }
}

/// The same for a flag that may be absent, but not zero.
pub fn interval(model: &Model, flag: &str, text: Option<&str>) -> Result<Option<f64>, Failure> {
    match text.map(|text| duration(model, flag, text)).transpose()? {
        Some(0.0) => Err(Failure::usage(format!("{flag} needs a time greater than zero"))),
        seconds => Ok(seconds),
    }
}
