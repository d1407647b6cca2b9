//! `hybc synth --compare`.

use std::path::PathBuf;

use super::console::{Console, Failure};
use crate::model::{Logic, Model};
use crate::output::comparison::Comparison;
use crate::sim::{Options, evaluate};

#[derive(clap::Args)]
pub struct CompareArgs {
    /// Set your own logic file beside the result, with the saving
    #[arg(long, value_name = "FILE")]
    compare: Option<PathBuf>,
}

/// The user's logic, checked before the search starts.
pub struct Rival {
    pub file: String,
    pub logic: Logic,
}

impl CompareArgs {
    pub fn load(&self, model: &Model, console: &mut Console) -> Result<Option<Rival>, Failure> {
        let logic = console.load_logic(model, self.compare.as_deref())?;
        let file = self.compare.as_ref().map(|path| path.display().to_string());
        Ok(file.zip(logic).map(|(file, logic)| Rival { file, logic }))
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
