//! The CSV file of a sweep, which grows row by row so that a kill loses no finished point.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::super::console::{Console, Failure};
use super::super::draft::Destination;
use super::super::files::cannot_write;
use crate::diagnostic::Diagnostic;
use crate::output::sweep::{Row, Table};

pub struct Journal {
    file: File,
    path: PathBuf,
    is_regular: bool,
}

fn refusal(path: &Path, problem: &str, hint: &str) -> Failure {
    Diagnostic::error("would-overwrite", format!("{} {problem}", path.display())).hint(hint).into()
}

impl Journal {
    /// With `resume`, also returns the rows that the file holds. `is_whole` says whether some rows
    /// cover all points of this run.
    pub fn open(
        path: &Path,
        table: &Table,
        resume: bool,
        is_whole: impl Fn(&[Row]) -> bool,
        console: &Console,
    ) -> Result<(Journal, Vec<Row>), Failure> {
        // Only to be refused where any other result would be.
        drop(console.files.create(path)?);
        let failed = |error| cannot_write(path, &error);
        let (mut file, is_regular) = match Destination::open(path).map_err(failed)? {
            Destination::Stream(stream) => (stream, false),
            Destination::File(target) => {
                let mut options = File::options();
                (options.read(true).write(true).create(true).open(target).map_err(failed)?, true)
            }
        };
        let (mut bytes, header) = (Vec::new(), table.header());
        if is_regular {
            // Some network file systems have no locks; that is no reason to stop.
            if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
                let hint = "give each shard a file of its own";
                return Err(refusal(path, "is being written by another sweep", hint));
            }
            file.read_to_end(&mut bytes).map_err(failed)?;
        }
        let (rows, kept) = match read(&bytes, table) {
            Ok(found) if resume => found,
            Err(problem) if resume => {
                let hint = "resume with the model and flags that wrote it, or choose another file";
                return Err(refusal(path, &format!("cannot be resumed: {problem}"), hint));
            }
            Ok((rows, _)) if !rows.is_empty() && !is_whole(&rows) => {
                let hint = "add --resume to keep those rows, or delete the file to start again";
                return Err(refusal(path, "holds a part of this study", hint));
            }
            _ => (Vec::new(), 0),
        };
        if is_regular {
            file.set_len(kept as u64).and_then(|()| file.seek(SeekFrom::End(0))).map_err(failed)?;
        }
        let mut journal = Journal { file, path: path.into(), is_regular };
        if kept == 0 {
            journal.append(&header)?;
        }
        Ok((journal, rows))
    }

    pub fn append(&mut self, line: &str) -> Result<(), Failure> {
        let written = self.file.write_all(line.as_bytes());
        let synced =
            written.and_then(|()| if self.is_regular { self.file.sync_data() } else { Ok(()) });
        synced.map_err(|error| cannot_write(&self.path, &error))
    }
}

/// The complete rows, and the bytes that they and the header take. A last line with no end was cut
/// off by a kill.
fn read(bytes: &[u8], table: &Table) -> Result<(Vec<Row>, usize), String> {
    let header = table.header();
    if header.as_bytes().starts_with(bytes) {
        return Ok((Vec::new(), 0));
    }
    let kept = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
    let text = String::from_utf8_lossy(&bytes[..kept]);
    // A spreadsheet may have added a byte-order mark.
    let mut lines = text.trim_start_matches('\u{feff}').lines();
    if lines.next() != Some(header.trim_end()) {
        return Err("its columns are not those of this sweep".into());
    }
    let row = |(index, line)| table.parse(line).map_err(|why| format!("line {} {why}", index + 2));
    Ok((lines.enumerate().map(row).collect::<Result<_, _>>()?, kept))
}
