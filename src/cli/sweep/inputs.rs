//! What a sweep reads once, at its start, and the work for one point.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::super::console::{Console, Failure};
use super::super::files::Disk;
use super::Sweep;
use super::grid::{Axis, Setting};
use crate::diagnostic::{Diagnostic, Diagnostics, did_you_mean};
use crate::model::Model;
use crate::output::advice;
use crate::output::sweep::Row;
use crate::source::{Files, Source};
use crate::synth::SynthOptions;

pub struct Inputs<'a> {
    sweep: &'a Sweep,
    source: Source,
    imports: Snapshot,
    /// With the params as written, or as `--set` has them.
    pub model: Model,
    pub logic: Option<Source>,
    pub axes: Vec<Axis>,
    /// Changes with anything that a row depends on, other than its point.
    /// This study's, and the one that files of format 1 have for it, which ignores the depth.
    pub fingerprint: [String; 2],
}

/// Reads each file once, so that an edit during a long sweep does not reach its later points.
#[derive(Default)]
struct Snapshot(Mutex<BTreeMap<PathBuf, Vec<u8>>>);

impl Files for Snapshot {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let mut files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !files.contains_key(path) {
            files.insert(path.into(), Disk::default().read(path)?);
        }
        Ok(files[path].clone())
    }

    fn identity(&self, path: &Path) -> PathBuf {
        Disk::default().identity(path)
    }
}

impl<'a> Inputs<'a> {
    /// Whatever would fail at every point is an error here.
    pub fn load(sweep: &'a Sweep, console: &mut Console) -> Result<Inputs<'a>, Failure> {
        let model = sweep.model.load(console)?;
        model.objective.as_ref().ok_or_else(crate::sim::missing_objective)?;
        let source = model.sources().next().cloned().unwrap_or_else(|| Source::new("", ""));
        let options = sweep.search.options(&sweep.model, &model)?;
        options.run.check()?;
        options.check()?;
        let logic = console.load_logic(&model, sweep.logic.as_deref())?;
        let logic = (sweep.logic.as_ref().zip(logic))
            .map(|(path, logic)| Source::new(path.to_string_lossy(), logic.text()));
        let (imports, axes, fingerprint) = Default::default();
        let mut inputs = Inputs { sweep, source, imports, model, logic, axes, fingerprint };
        inputs.compile(Vec::new())?;
        if let Some(logic) = &inputs.logic {
            inputs.model.compile_logic(logic, &inputs.imports)?;
        }
        inputs.axes = inputs.axes()?;
        let depth = format!(" depth {}", options.depth);
        inputs.fingerprint = [depth.as_str(), ""].map(|depth| inputs.fingerprint(&options, depth));
        Ok(inputs)
    }

    fn compile(&self, more: Vec<(String, String)>) -> Result<Model, Diagnostics> {
        let mut options = self.sweep.model.compile_options();
        options.set.extend(more);
        let (mut model, _) = crate::check::compile(&self.source, &options, &self.imports)?;
        self.sweep.model.apply_pins(&mut model)?;
        Ok(model)
    }

    fn axes(&self) -> Result<Vec<Axis>, Failure> {
        let set = self.sweep.model.compile_options().set;
        let mut axes: Vec<Axis> = Vec::new();
        for vary in &self.sweep.vary {
            let name = &vary.name;
            if axes.iter().any(|axis| axis.name == *name) || set.iter().any(|set| set.0 == *name) {
                return Err(Failure::usage(format!("`{name}` is varied or set more than once")));
            }
            let param = |model: &Model| {
                let found = model.params.iter().find(|param| param.name == *name);
                found.map(|param| (param.value, param.unit.text.clone())).ok_or_else(|| {
                    let message =
                        format!("`--vary` names `{name}`, but the model has no such param");
                    let names = model.params.iter().map(|param| param.name.as_str());
                    Failure::from(
                        Diagnostic::error("unknown-name", message).hints(did_you_mean(name, names)),
                    )
                })
            };
            let resolve = |text: &str| param(&self.compile(vec![(name.clone(), text.into())])?);
            axes.push(vary.axis(&param(&self.model)?.1, resolve)?);
        }
        Ok(axes)
    }

    /// FNV-1a, which unlike the standard library's hash is the same on every machine. Paths are
    /// left out, so that a study can move.
    fn fingerprint(&self, options: &SynthOptions, depth: &str) -> String {
        let SynthOptions { run, max_switches, sequence, method, learner, pac, margin, .. } =
            options;
        let pins: Vec<_> = self.sweep.model.from.iter().map(|pins| &pins.0).collect();
        let flags = format!(
            "{} {:?} {:?}",
            env!("CARGO_PKG_VERSION"),
            (self.sweep.model.compile_options().set, pins, max_switches, sequence, method, learner),
            (pac, margin, run.seed, run.tolerance, run.sample_time, run.samples),
        ) + if options.simple { " simple" } else { "" }
            + depth
            + &String::from_iter(run.robust.map(|share| format!(" robust {share}")));
        let mut imports: Vec<Vec<u8>> = self
            .imports
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .values()
            .cloned()
            .collect();
        imports.sort();
        let texts =
            [Some(&self.source), self.logic.as_ref()].into_iter().flatten().map(Source::text);
        let parts =
            texts.chain([flags.as_str()]).map(str::as_bytes).chain(imports.iter().map(|i| &i[..]));
        let bytes = parts.flat_map(|part| part.iter().chain(&[0]));
        let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        // The letter keeps a spreadsheet from reading it as a number.
        format!("s{:012x}", bytes.fold(0xcbf2_9ce4_8422_2325, mix) >> 16)
    }

    pub fn solve(&self, point: &[&Setting]) -> Row {
        let params: Vec<f64> = point.iter().map(|setting| setting.value).collect();
        let set = self.axes.iter().zip(point).map(|(axis, s)| (axis.name.clone(), s.text.clone()));
        match self.try_solve(set.collect(), &params) {
            Ok(row) => row,
            Err(Failure::Input(diagnostics) | Failure::Usage(diagnostics)) => {
                Row::of_error(params, &diagnostics)
            }
        }
    }

    fn try_solve(&self, set: Vec<(String, String)>, params: &[f64]) -> Result<Row, Failure> {
        let model = self.compile(set)?;
        let options = self.sweep.search.options(&self.sweep.model, &model)?;
        let (logic, result, is_complete, more) = match &self.logic {
            Some(source) => {
                let (logic, _) = model.compile_logic(source, &self.imports)?;
                let result = crate::sim::evaluate(&model, Some(&logic), &options.run)?;
                (logic, result, true, Diagnostics::default())
            }
            None => {
                let found = crate::synth::synthesize(&model, &options)?;
                (found.logic, found.closed_loop, found.complete, found.diagnostics)
            }
        };
        let mut diagnostics = advice::about_closed_loop(&result);
        diagnostics.extend(more);
        Ok(Row::of_result(params.to_vec(), &logic, &result, is_complete, &diagnostics))
    }
}
