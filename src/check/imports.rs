//! Parses a file and all that it imports, and merges their names.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::scope::{Module, Role};
use super::{Checker, over_limit, stdlib};
use crate::diagnostic::{Diagnostic, did_you_mean, quoted_list};
use crate::limits::MAX_FILES;
use crate::source::{Files, Source, without_dots};
use crate::syntax::{self, DeclarationKind, File, Name, Span};

impl Checker {
    /// Reads the file at the top: the model if it comes first, and otherwise a logic file.
    pub fn load(&mut self, source: &Source, files: &dyn Files) -> File {
        let role = if self.scope.modules.is_empty() { Role::Model } else { Role::Guest };
        self.load_as(role, source, files)
    }

    pub fn load_as(&mut self, role: Role, source: &Source, files: &dyn Files) -> File {
        let identity = files.identity(Path::new(source.name()));
        self.load_module(source, identity, role, files, &mut Vec::new())
    }

    pub fn add_module(&mut self, source: &Source, identity: PathBuf, role: Role) -> usize {
        let (source, names) = (source.clone(), Arc::default());
        self.scope.modules.push(Module {
            source,
            identity,
            role,
            names,
            families: Arc::default(),
            hides_names: false,
        });
        self.scope.modules.len() - 1
    }

    /// `open` holds the files whose imports are being followed.
    fn load_module(
        &mut self,
        source: &Source,
        identity: PathBuf,
        role: Role,
        files: &dyn Files,
        open: &mut Vec<usize>,
    ) -> File {
        let id = self.add_module(source, identity, role);
        self.read_flags();
        let (mut file, diagnostics) = syntax::parse(source, id);
        diagnostics.into_iter().for_each(|diagnostic| self.emit(diagnostic));
        self.is_damaged |= file.is_damaged;
        self.refuse_stray_marks(&file, role);
        self.scope.modules[id].hides_names = file.hides_names;
        open.push(id);
        if role != Role::Std && self.scope.modules[open[0]].role != Role::Guest {
            self.scope.has_units |= file.has_units;
        }
        let (mut merged, mut places) = (Vec::new(), Vec::new());
        for declaration in &file.declarations {
            let imported = match &declaration.kind {
                DeclarationKind::UseFile(path) => self.import_file(path, files, open),
                DeclarationKind::UseModule { package, module } => {
                    self.import_std(package, module, files, open)
                }
                _ => continue,
            };
            match imported {
                Some(imported) if merged.contains(&imported) => {}
                Some(imported) => {
                    merged.push(imported);
                    places.push(declaration.span);
                }
                None => (self.scope.modules[id].hides_names, self.is_damaged) = (true, true),
            }
        }
        open.pop();
        self.unroll(&mut file, id, &merged);
        self.declare(&file, role);
        merged.into_iter().zip(places).for_each(|(imported, place)| self.merge(imported, place));
        file
    }

    fn loaded(&self, identity: &Path) -> Option<usize> {
        self.scope.modules.iter().position(|module| module.identity == identity)
    }

    fn import_std(
        &mut self,
        package: &Name,
        module: &Name,
        files: &dyn Files,
        open: &mut Vec<usize>,
    ) -> Option<usize> {
        let span = package.span.to(module.span);
        let found = stdlib::MODULES.iter().find(|(name, _)| **name == *module.text);
        let Some((name, text)) = found.filter(|_| &*package.text == "std") else {
            let names = || stdlib::MODULES.iter().map(|&(name, _)| name);
            let hint = match &*package.text {
                "std" => did_you_mean(&module.text, names())
                    .unwrap_or_else(|| format!("`std` has {}", quoted_list(names()))),
                _ => "write `use std.signals` for the standard library, or `use \"parts.hyb\"` for a file".into(),
            };
            let message = format!("there is no module `{}`", self.text(span));
            return self.report(span, Diagnostic::error("unknown-module", message).hint(hint));
        };
        let name = format!("<std>/{name}.hyb");
        let id = self.loaded(Path::new(&name)).unwrap_or_else(|| {
            let id = self.scope.modules.len();
            self.load_module(&Source::new(&name, text), name.into(), Role::Std, files, open);
            id
        });
        self.note_reference(span, Span { file: id, ..Span::default() });
        Some(id)
    }

    fn import_file(
        &mut self,
        name: &Name,
        files: &dyn Files,
        open: &mut Vec<usize>,
    ) -> Option<usize> {
        let folder = Path::new(self.source(name.span).name()).parent().unwrap_or(Path::new(""));
        // Files written on Windows separate folders with backslashes.
        let path = folder.join(name.text.replace('\\', "/"));
        let identity = files.identity(&path);
        let id = match self.loaded(&identity) {
            Some(id) if open.contains(&id) => return self.import_cycle(name, id, open),
            Some(id) if self.scope.modules[id].role == Role::Model => {
                let error =
                    Diagnostic::error("import-cycle", "a logic file cannot import its model")
                        .hint("it sees the model's names already; remove this line");
                return self.report(name.span, error);
            }
            Some(id) => id,
            None => {
                let (id, source) = (self.scope.modules.len(), self.read_file(name, &path, files)?);
                self.load_module(&source, identity, Role::Library, files, open);
                id
            }
        };
        self.note_reference(name.span, Span { file: id, ..Span::default() });
        Some(id)
    }

    fn read_file(&mut self, name: &Name, path: &Path, files: &dyn Files) -> Option<Source> {
        if self.scope.modules.len() >= MAX_FILES {
            return self.report(name.span, over_limit("imported files", MAX_FILES));
        }
        let error =
            match files.read(path).map(|bytes| Source::decode(path.to_string_lossy(), bytes)) {
                Ok(Ok(source)) => return Some(source),
                Ok(Err(errors)) => errors.into_iter().next()?,
                Err(cause) => {
                    let message =
                        format!("cannot read `{}`: {cause}", without_dots(path).display());
                    Diagnostic::error("import-failed", message)
                        .hint("the path is relative to the file that holds this `use`")
                }
            };
        self.report(name.span, error)
    }

    fn import_cycle(&mut self, name: &Name, id: usize, open: &[usize]) -> Option<usize> {
        let cycle = open.iter().skip_while(|&&file| file != id).chain([&id]);
        let names: Vec<_> = cycle.map(|&file| self.scope.modules[file].source.name()).collect();
        let message = format!("the imports form a cycle: {}", names.join(" -> "));
        let error = Diagnostic::error("import-cycle", message)
            .hint("move what the files share into one that imports none of them");
        self.report(name.span, error)
    }

    /// Brings the names of a module into the file that holds the `use` at `span`.
    fn merge(&mut self, imported: usize, span: Span) {
        let Module { names, hides_names, .. } = self.scope.modules[imported].clone();
        self.scope.modules[span.file].hides_names |= hides_names;
        for (name, &new) in names.iter() {
            let place = |id: usize| self.scope.symbols[id].name.span;
            match self.scope.find(span.file, name) {
                // The user's names win over those of `std`, so that it can grow.
                Some(old) if old == new || self.scope.is_std(place(new)) => {}
                Some(old) if !self.scope.is_std(place(old)) => {
                    let error = Diagnostic::error(
                        "name-clash",
                        format!("`{name}` is defined in two files"),
                    )
                    .hint("rename one of them; `--set` changes an imported param");
                    let places = [
                        (span, format!("this brings in `{name}`")),
                        (place(new), "defined here".into()),
                        (place(old), "and here".into()),
                    ];
                    self.report_at::<()>(places, error);
                }
                _ => {
                    _ = Arc::make_mut(&mut self.scope.modules[span.file].names)
                        .insert(name.clone(), new)
                }
            }
        }
    }
}
