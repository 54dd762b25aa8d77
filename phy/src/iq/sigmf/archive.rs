//! SigMF archives: tar files, read where they lie.

use std::io;
use std::path::{Path, PathBuf};

use super::Pair;
use super::read::{Metadata, parse};
use crate::iq::binary::Layout;
use crate::iq::error::invalid;
use crate::iq::input::{Input, Window};
use crate::iq::names::has_ending;
use crate::iq::{Container, Info, Problem};

/// The most files that are looked at.
const MAX_FILES: usize = 100_000;

struct Member {
    path: PathBuf,
    offset: u64,
    len: u64,
}

pub(in crate::iq) fn is_archive(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

/// Opens the recording called `wanted`, or else the first. A pipe is copied to a temporary file,
/// since samples usually come before their metadata.
pub(in crate::iq) fn open_archive(
    input: Input,
    wanted: Option<&str>,
    info: &mut Info,
) -> Result<(Input, Layout), Problem> {
    let archive = input.into_window()?;
    let mut members = Vec::new();
    let is_listed = list(&archive, &mut members).is_ok();
    let len = archive.len();
    let is_whole = |member: &Member| member.offset.saturating_add(member.len) <= len;
    let lacking = |what: &str| {
        Problem::Invalid(match is_listed && members.iter().all(is_whole) {
            true => format!("the archive has no {what}"),
            false => format!("it is cut off or damaged: its {len} bytes hold no whole {what}"),
        })
    };

    let metas = || members.iter().filter(|member| is_metadata(&member.path));
    info.members = metas()
        .map(|meta| meta.path.with_extension("").display().to_string())
        .collect();
    let is_wanted =
        |meta: &&Member| wanted.is_none_or(|name| meta.path.with_extension("").ends_with(name));
    let meta = match (metas().find(is_wanted), wanted) {
        (Some(meta), _) if is_whole(meta) => meta,
        (None, Some(name)) if !info.members.is_empty() => {
            invalid!(
                "it has no recording {name:?}, only {}",
                info.members.join(", ")
            )
        }
        _ => return Err(lacking(".sigmf-meta file")),
    };
    let in_meta = |problem| Problem::Invalid(format!("{}: {problem}", meta.path.display()));
    let reader = archive.part(meta.offset, meta.len).into_reader();
    let metadata: Metadata = parse(reader).map_err(in_meta)?;
    let data_path = match metadata.dataset().map_err(in_meta)? {
        Some(name) => meta.path.with_file_name(name),
        None => Pair::of(&meta.path)
            .map(|pair| pair.data)
            .unwrap_or_default(),
    };
    let data = (members.iter().find(|member| member.path == data_path))
        .ok_or_else(|| lacking(&data_path.display().to_string()))?;
    let mut layout = metadata.describe(info).map_err(in_meta)?;
    layout.expect_len(data.len);
    info.container = Container::SigmfArchive;
    Ok((archive.part(data.offset, data.len), layout))
}

fn list(archive: &Window, members: &mut Vec<Member>) -> io::Result<()> {
    let mut tar = tar::Archive::new(archive.part(0, u64::MAX).into_reader());
    for entry in tar.entries_with_seek()?.take(MAX_FILES) {
        let entry = entry?;
        if entry.header().entry_type().is_file() {
            members.push(Member {
                path: entry.path()?.into_owned(),
                offset: entry.raw_file_position(),
                len: entry.size(),
            });
        }
    }
    Ok(())
}

/// The tar of macOS adds a `._NAME` with the attributes of each file.
fn is_metadata(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    has_ending(path, &["sigmf-meta"]) && !name.starts_with("._")
}
