//! The user's own logic, as `tune` and `synth --compare` take it.

use std::path::{Path, PathBuf};

use super::console::{Console, Failure};
use crate::check::Sketch;
use crate::model::{Logic, Model};
use crate::output::comparison::Comparison;
use crate::sim::{Options, evaluate};

#[derive(clap::Args)]
pub struct CompareArgs {
    /// Set your own logic file beside the result, and give the saving. Yours is tuned too, and is returned if nothing beats it
    #[arg(long, value_name = "FILE")]
    compare: Option<PathBuf>,
}

/// The user's logic, checked before the search starts.
pub struct Rival {
    pub file: String,
    pub logic: Logic,
}

/// A logic file as the search takes it, and as it stands unless it has blanks.
pub struct Own {
    pub sketch: Sketch,
    pub written: Option<Rival>,
}

impl Own {
    pub fn load(model: &Model, path: &Path, console: &mut Console) -> Result<Own, Failure> {
        let source = console.files.source(path)?;
        let (logic, warnings) = model.compile_logic(&source, &console.files)?;
        console.note(warnings);
        let sketch = Sketch::new(model, &source, &console.files)?.0.or_thresholds(model)?;
        Ok(Own { sketch, written: Some(Rival { file: path.display().to_string(), logic }) })
    }
}

impl CompareArgs {
    pub fn load(&self, model: &Model, console: &mut Console) -> Result<Option<Own>, Failure> {
        self.compare.as_deref().map(|path| Own::load(model, path, console)).transpose()
    }
}

impl Rival {
    /// Ours is measured again, as a mean depends on the starts that it is taken over.
    pub fn against(
        self,
        model: &Model,
        ours: &Logic,
        options: &Options,
    ) -> Result<Comparison, Failure> {
        let theirs = evaluate(model, Some(&self.logic), options)?;
        let ours = evaluate(model, Some(ours), options)?;
        Ok(Comparison::new(self.file, self.logic.text().into(), theirs, ours))
    }
}
