//! Builds an FMU's binary with a C compiler, which may be one for another machine.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, io};

use crate::diagnostic::Diagnostic;
use crate::output::export::fmu::{Binary, Fmu, MAIN_SOURCE, Platform};

/// The shared library, or a warning that says why there is none.
pub fn binary(fmu: &Fmu) -> Result<Binary, Diagnostic> {
    let chosen = std::env::var("CC").ok().filter(|it| !it.trim().is_empty());
    let commands = chosen.as_deref().map_or(vec!["cc", "gcc", "clang"], |it| vec![it.trim()]);
    let mut attempts = commands.iter().map(|command| Compiler::new(command).build(fmu));
    let is_found =
        |it: &io::Result<_>| !it.as_ref().is_err_and(|e| e.kind() == io::ErrorKind::NotFound);
    let cause = match (attempts.find(is_found), &chosen) {
        (Some(Ok(binary)), _) => return Ok(binary),
        (Some(Err(error)), _) => format!("the C compiler failed: {error}"),
        (None, Some(chosen)) => format!("the compiler in CC, `{chosen}`, was not found"),
        (None, None) => "no C compiler was found".into(),
    };
    Err(Diagnostic::warning("no-binary", format!("the FMU holds only sources, since {cause}"))
        .hint("set CC to a compiler that takes GCC's flags, or let the importing tool build it"))
}

struct Compiler {
    program: PathBuf,
    arguments: Vec<String>,
}

impl Compiler {
    /// A command is split as a shell would, except that a path with spaces needs no quotes.
    fn new(command: &str) -> Compiler {
        let mut ends = command.match_indices(' ').map(|it| it.0).chain([command.len()]).rev();
        let path_end = ends.find(|&end| {
            command[..end].contains(['/', '\\']) && Path::new(&command[..end]).is_file()
        });
        let (path, rest) = command.split_at(path_end.unwrap_or(0));
        let mut arguments = shlex::split(rest).unwrap_or_else(|| vec![rest.into()]);
        let program = PathBuf::from(match path {
            "" if !arguments.is_empty() => arguments.remove(0),
            _ => path.into(),
        });
        // It runs in another folder, where a relative path would mean something else.
        let absolute =
            (program.components().count() > 1).then(|| std::path::absolute(&program).ok());
        Compiler { program: absolute.flatten().unwrap_or(program), arguments }
    }

    fn build(&self, fmu: &Fmu) -> io::Result<Binary> {
        let folder = tempfile::tempdir()?;
        fmu.sources
            .iter()
            .try_for_each(|(name, text)| fs::write(folder.path().join(name), text))?;
        let macros = self.run(folder.path(), &["-dM", "-E", MAIN_SOURCE])?;
        let platform = platform(&macros)
            .ok_or_else(|| io::Error::other("it builds for a machine that FMI has no name for"))?;
        let library = format!("fmu.{}", platform.library_suffix());
        let flags =
            ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-DDISABLE_PREFIX"];
        self.run(folder.path(), &[&flags[..], &[MAIN_SOURCE, "-o", &library, "-lm"]].concat())?;
        Ok(Binary { bytes: fs::read(folder.path().join(library))?, platform })
    }

    /// What it prints.
    fn run(&self, folder: &Path, flags: &[&str]) -> io::Result<String> {
        let mut command = Command::new(&self.program);
        let done = command
            .args(&self.arguments)
            .args(flags)
            .current_dir(folder)
            .stdin(Stdio::null())
            .output()?;
        if !done.status.success() {
            let said = String::from_utf8_lossy(&done.stderr);
            let line = said.lines().find(|line| line.contains("error")).or(said.lines().next());
            return Err(io::Error::other(line.map_or(done.status.to_string(), String::from)));
        }
        Ok(String::from_utf8_lossy(&done.stdout).into_owned())
    }
}

/// The target, from the macros that a compiler defines. Unlike its own name, those follow flags such as `-m32`.
fn platform(macros: &str) -> Option<Platform> {
    let is_defined = |name: &str| macros.contains(&format!("#define {name} "));
    let systems = [("_WIN32", "windows"), ("__APPLE__", "darwin"), ("__linux__", "linux")];
    let architectures = [
        ("__x86_64__", "x86_64", 64),
        ("__i386__", "x86", 32),
        ("__aarch64__", "aarch64", 64),
        ("__arm__", "aarch32", 32),
    ];
    let (_, architecture, bits) = architectures.into_iter().find(|it| is_defined(it.0))?;
    Some(Platform {
        architecture,
        system: systems.into_iter().find(|it| is_defined(it.0))?.1,
        bits,
    })
}
