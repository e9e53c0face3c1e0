//! A folder whose operations can be made to fail, and which knows what a power cut would leave.

use std::cell::Cell;
use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

static DISKS: Mutex<Vec<(PathBuf, Arc<Mutex<State>>)>> = Mutex::new(Vec::new());

pub enum Verdict {
    Proceed,
    Done,
    Fail(i32),
}

pub struct Fault {
    /// The operations that succeed first.
    pub countdown: usize,
    pub is_lasting: bool,
}

/// A file's length, and the parts of it that are not holes.
type Contents = Arc<(u64, Vec<(u64, Vec<u8>)>)>;
/// A folder's names, each with its file's identity and whether that is a folder.
type Listing = Vec<(OsString, Identity, bool)>;
/// Inode numbers are used again, so the time of birth goes with them.
type Identity = (u64, Option<std::time::SystemTime>);

#[derive(Clone, Default)]
pub struct Image {
    root: Identity,
    folders: HashMap<Identity, Listing>,
    files: HashMap<Identity, Contents>,
}

#[derive(Default)]
struct State {
    fault: Option<Fault>,
    has_struck: bool,
    synced: Image,
    acknowledged: u64,
    images: Option<Vec<(u64, Image)>>,
}

pub struct Disk {
    folder: TempDir,
    state: Arc<Mutex<State>>,
}

impl Disk {
    pub fn new() -> Self {
        let folder = tempfile::tempdir_in(std::env::temp_dir().canonicalize().unwrap()).unwrap();
        let synced = Image { root: identity(&folder.path().metadata().unwrap()), ..Image::default() };
        let state = Arc::new(Mutex::new(State { synced, ..State::default() }));
        DISKS.lock().unwrap().push((folder.path().to_owned(), state.clone()));
        Self { folder, state }
    }

    pub fn database(&self) -> PathBuf {
        self.folder.path().join("db")
    }

    /// Makes the database a durable copy of `original`.
    pub fn start_from(&self, original: &Path) {
        fn copy(from: &Path, to: &Path) {
            if from.is_dir() {
                std::fs::create_dir(to).unwrap();
                from.read_dir().unwrap().flatten().for_each(|entry| copy(&entry.path(), &to.join(entry.file_name())));
            } else {
                std::fs::write(to, std::fs::read(from).unwrap()).unwrap();
            }
            File::open(to).unwrap().sync_all().unwrap();
        }
        copy(original, &self.database());
        File::open(&self.folder).unwrap().sync_all().unwrap();
    }

    /// Returns whether the last fault came to pass.
    pub fn inject(&self, fault: Option<Fault>) -> bool {
        let mut state = self.state.lock().unwrap();
        state.fault = fault;
        std::mem::take(&mut state.has_struck)
    }

    pub fn acknowledge(&self, commit: u64) {
        self.state.lock().unwrap().acknowledged = commit;
    }

    pub fn start_taking_images(&self) {
        self.state.lock().unwrap().images = Some(Vec::new());
    }

    /// What a power cut just before each sync, or now, would leave, and the last commit acknowledged by then.
    pub fn images(&self) -> Vec<(u64, Image)> {
        let mut state = self.state.lock().unwrap();
        state.take_images(self.folder.path());
        state.images.take().unwrap()
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        DISKS.lock().unwrap().retain(|(root, _)| root != self.folder.path());
    }
}

pub fn consult(path: impl FnOnce() -> PathBuf, is_sync: bool) -> Verdict {
    thread_local!(static IS_INSIDE: Cell<bool> = const { Cell::new(false) });
    if IS_INSIDE.replace(true) {
        return Verdict::Proceed;
    }
    let path = path();
    let disk = DISKS.lock().unwrap().iter().find(|(root, _)| path.starts_with(root)).cloned();
    let verdict = disk.map_or(Verdict::Proceed, |(root, state)| state.lock().unwrap().judge(&root, &path, is_sync));
    IS_INSIDE.set(false);
    verdict
}

impl State {
    fn judge(&mut self, root: &Path, path: &Path, is_sync: bool) -> Verdict {
        match &mut self.fault {
            Some(Fault { countdown: 0, is_lasting }) if *is_lasting || !self.has_struck => {
                self.has_struck = true;
                return Verdict::Fail(if *is_lasting { libc::ENOSPC } else { libc::EIO });
            }
            Some(Fault { countdown, .. }) => *countdown = countdown.saturating_sub(1),
            None => {}
        }
        if !is_sync {
            return Verdict::Proceed;
        }
        self.take_images(root);
        match path.metadata() {
            Ok(meta) if meta.is_dir() => _ = self.synced.folders.insert(identity(&meta), listing(path)),
            Ok(meta) => self.synced.files.extend(contents(path).map(|contents| (identity(&meta), contents))),
            Err(_) => {}
        }
        Verdict::Done
    }

    /// In one, only synced names survive. In the other all do, ahead of their files' contents.
    fn take_images(&mut self, root: &Path) {
        let Some(images) = &mut self.images else { return };
        let mut eager = self.synced.clone();
        let mut folders = vec![(eager.root, root.to_owned())];
        while let Some((identity, path)) = folders.pop() {
            let names = listing(&path);
            folders.extend(
                names
                    .iter()
                    .filter(|(.., is_folder)| *is_folder)
                    .map(|(name, identity, _)| (*identity, path.join(name))),
            );
            eager.folders.insert(identity, names);
        }
        images.extend([(self.acknowledged, self.synced.clone()), (self.acknowledged, eager)]);
    }
}

impl Image {
    pub fn restore(&self) -> TempDir {
        let folder = tempfile::tempdir().unwrap();
        let mut folders = vec![(self.root, folder.path().to_owned())];
        while let Some((parent, path)) = folders.pop() {
            for (name, identity, is_folder) in self.folders.get(&parent).into_iter().flatten() {
                if *is_folder {
                    std::fs::create_dir(path.join(name)).unwrap();
                    folders.push((*identity, path.join(name)));
                    continue;
                }
                let (file, contents) =
                    (File::create(path.join(name)).unwrap(), self.files.get(identity).cloned().unwrap_or_default());
                file.set_len(contents.0).unwrap();
                contents.1.iter().for_each(|(at, bytes)| file.write_all_at(bytes, *at).unwrap());
            }
        }
        folder
    }
}

fn identity(meta: &std::fs::Metadata) -> Identity {
    (meta.ino(), meta.created().ok())
}

fn listing(folder: &Path) -> Listing {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.metadata().ok().map(|meta| (entry.file_name(), identity(&meta), meta.is_dir())))
        .collect()
}

fn contents(path: &Path) -> Option<Contents> {
    let file = File::open(path).ok()?;
    // SAFETY: the descriptor is open, and seeking touches no memory.
    let seek = |from: u64, what| u64::try_from(unsafe { libc::lseek(file.as_raw_fd(), from as i64, what) }).ok();
    let (mut parts, mut end) = (Vec::new(), 0);
    while let Some(start) = seek(end, libc::SEEK_DATA) {
        end = seek(start, libc::SEEK_HOLE)?;
        let mut bytes = vec![0; (end - start) as usize];
        file.read_exact_at(&mut bytes, start).ok()?;
        parts.push((start, bytes));
    }
    Some(Arc::new((file.metadata().ok()?.len(), parts)))
}
