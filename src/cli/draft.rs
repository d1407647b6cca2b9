//! Where a path leads, and files that have no name until they are complete.

use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

pub enum Destination {
    /// A device, a pipe, or a file that the shell has opened: it is only ever added to.
    Stream(File),
    /// The file at the end of any symbolic links, which need not exist.
    File(PathBuf),
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Destination {
    pub fn open(path: &Path) -> io::Result<Destination> {
        let mut target = path.to_path_buf();
        for _ in 0..MAX_LINKS {
            let folder = fs::canonicalize(folder_of(&target))?;
            if folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"))
            {
                return descriptor(&target).map(Destination::Stream);
            }
            match fs::read_link(&target) {
                Ok(link) => target = folder.join(link),
                Err(_) if target.exists() && !target.is_file() => {
                    return File::options().write(true).open(target).map(Destination::Stream);
                }
                Err(_) => return Ok(Destination::File(target)),
            }
        }
        Err(io::Error::other("its symbolic links go round in a loop"))
    }
}

/// What a path such as `/dev/fd/1` stands for. The standard streams are shared rather than opened
/// anew, so that all who write to them keep their order.
fn descriptor(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    {
        use std::os::fd::AsFd;
        if path.ends_with("0") {
            return Err(io::Error::other("it is standard input"));
        } else if path.ends_with("1") {
            return io::stdout().as_fd().try_clone_to_owned().map(File::from);
        } else if path.ends_with("2") {
            return io::stderr().as_fd().try_clone_to_owned().map(File::from);
        }
    }
    File::options().append(true).open(path)
}

/// Having no name, it leaves nothing behind, however the process ends.
pub struct Draft {
    pub file: File,
    target: PathBuf,
}

impl Draft {
    pub fn of(target: PathBuf) -> io::Result<Draft> {
        Ok(Draft { file: tempfile::tempfile_in(folder_of(&target))?, target })
    }

    /// Replaces the target in one step, and keeps its permissions.
    pub fn publish(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        let mut names = tempfile::Builder::new();
        let (names, folder) = (names.prefix(".hybc-"), folder_of(&self.target));
        let mut copy = names.make_in(folder, |name| File::create_new(name))?;
        let permissions =
            fs::metadata(&self.target).or_else(|_| copy.as_file().metadata())?.permissions();
        let named = match names.make_in(folder, |name| link(&self.file, name)) {
            Ok(linked) => linked.into_temp_path(),
            Err(_) => {
                self.file.rewind()?;
                io::copy(&mut self.file, copy.as_file_mut())?;
                copy.as_file().sync_all()?;
                copy.into_temp_path()
            }
        };
        fs::set_permissions(&named, permissions)?;
        named.persist(&self.target).map_err(|error| error.error)
    }
}

#[cfg(target_os = "linux")]
fn link(file: &File, name: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let open = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    Ok(linkat(CWD, open, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

#[cfg(not(target_os = "linux"))]
fn link(_: &File, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
