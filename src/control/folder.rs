//! A folder that a controller may name files in, and may not leave.

use std::path::{Component, Path, PathBuf};

use anyhow::{Result, anyhow, ensure};

/// With no folder configured, every name is refused.
pub struct Folder {
    root: Option<PathBuf>,
    /// Where it is configured, for errors.
    key: &'static str,
}

impl Folder {
    pub fn open(path: Option<&Path>, key: &'static str) -> Result<Self> {
        let resolve = |path: &Path| {
            let resolved = path.canonicalize().ok().filter(|path| path.is_dir());
            resolved.ok_or_else(|| anyhow!("{key}: {} is no folder; create it", path.display()))
        };
        let root = path.map(resolve).transpose()?;
        Ok(Self { root, key })
    }

    /// As [`Self::existing_file`], but a whole path will do if it leads into the folder.
    pub fn file_at(&self, name: &str) -> Result<PathBuf> {
        let whole = Some(Path::new(name)).filter(|it| it.is_absolute());
        let found = whole
            .and_then(|it| self.inside(it))
            .filter(|it| it.is_file());
        found.map_or_else(|| self.existing_file(name), Ok)
    }

    pub fn existing_file(&self, name: &str) -> Result<PathBuf> {
        let path = self.inside(&self.join(name)?).filter(|path| path.is_file());
        path.ok_or_else(|| anyhow!("there is no such file in the folder"))
    }

    pub fn new_file(&self, name: &str) -> Result<PathBuf> {
        let path = self.join(name)?;
        let resolve = || Some(self.inside(path.parent()?)?.join(path.file_name()?));
        let path = resolve().ok_or_else(|| anyhow!("there is no such subfolder"))?;
        ensure!(
            path.symlink_metadata().is_err(),
            "it exists already; choose another name"
        );
        Ok(path)
    }

    /// The name that a client knows `path` by.
    pub fn name_of(&self, path: &Path) -> String {
        let name = self
            .root
            .as_ref()
            .and_then(|root| path.strip_prefix(root).ok());
        name.unwrap_or(path).display().to_string()
    }

    fn join(&self, name: &str) -> Result<PathBuf> {
        let root = self
            .root
            .as_ref()
            .ok_or_else(|| anyhow!("files are off; set {}", self.key))?;
        let is_plain = Path::new(name)
            .components()
            .all(|part| matches!(part, Component::Normal(_)));
        ensure!(
            is_plain && !name.is_empty() && !name.contains(char::is_control),
            "it must be a name inside the folder"
        );
        Ok(root.join(name))
    }

    /// `path` with its links followed, if that is still in the folder.
    fn inside(&self, path: &Path) -> Option<PathBuf> {
        path.canonicalize().ok().filter(|path| {
            self.root
                .as_ref()
                .is_some_and(|root| path.starts_with(root))
        })
    }
}
