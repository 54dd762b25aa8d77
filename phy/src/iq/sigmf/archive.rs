//! SigMF archives: pairs of files in a tar archive, or in a zip archive.

use std::path::PathBuf;

use super::Pair;
use super::read::{Metadata, parse};
use crate::iq::binary::Layout;
use crate::iq::input::Input;
use crate::iq::names::has_ending;
use crate::iq::packing::{Archive, Folder, plain_name};
use crate::iq::{Container, Info, Problem};

pub(in crate::iq) fn is_archive(archive: &Archive) -> bool {
    (archive.members.iter()).any(|member| Pair::of(&plain_name(&member.path)).is_some())
}

/// Opens the recording called `wanted`, or else the first.
pub(in crate::iq) fn open_archive(
    archive: Archive,
    wanted: Option<&str>,
    info: &mut Info,
) -> Result<(Input, Layout), Problem> {
    let whole = archive.members.iter().filter(|it| archive.is_whole(it));
    let metas: Vec<PathBuf> = (whole.map(|member| plain_name(&member.path)))
        .filter(|path| has_ending(path, &["sigmf-meta"]))
        .collect();
    if metas.is_empty() {
        return Err(archive.lacks(".sigmf-meta file"));
    }
    let names = metas
        .iter()
        .map(|it| it.with_extension("").display().to_string());
    let meta = &metas[info.choose(names.collect(), wanted)?];
    let folder = Folder::Archive(archive);
    let in_meta = |problem| Problem::Invalid(format!("{}: {problem}", meta.display()));
    let reader = folder.open(meta, &info.warnings)?.into_reader();
    let metadata: Metadata = parse(reader).map_err(in_meta)?;
    let data_path = match metadata.dataset().map_err(in_meta)? {
        Some(name) => meta.with_file_name(name),
        None => Pair::of(meta).map(|pair| pair.data).unwrap_or_default(),
    };
    let input = folder.open(&data_path, &info.warnings)?;
    let mut layout = metadata.describe(info).map_err(in_meta)?;
    if let Folder::Archive(archive) = &folder
        && let Some(data) = archive.find(&data_path).filter(|_| input.is_file())
    {
        layout.expect_len(data.len);
    }
    info.container = Container::SigmfArchive;
    Ok((input, layout))
}
