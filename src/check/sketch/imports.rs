//! The files that a sketch imports, kept so that it can be checked again with other numbers.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use crate::source::Files;

#[derive(Clone, Debug, Default)]
pub struct Imports {
    bytes: BTreeMap<PathBuf, Vec<u8>>,
    identities: BTreeMap<PathBuf, PathBuf>,
}

impl Files for Imports {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.bytes.get(path).cloned().ok_or(io::ErrorKind::NotFound.into())
    }

    fn identity(&self, path: &Path) -> PathBuf {
        self.identities.get(path).cloned().unwrap_or_else(|| path.into())
    }
}

/// Reads from other files, and keeps what it has read.
pub struct Reader<'a> {
    pub files: &'a dyn Files,
    pub read: RefCell<Imports>,
}

impl Files for Reader<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let bytes = self.files.read(path)?;
        self.read.borrow_mut().bytes.insert(path.into(), bytes.clone());
        Ok(bytes)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        let identity = self.files.identity(path);
        self.read.borrow_mut().identities.insert(path.into(), identity.clone());
        identity
    }
}
