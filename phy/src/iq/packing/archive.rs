//! tar and zip archives, read where they lie.

use std::io;
use std::path::{Path, PathBuf};

use rawzip::{CompressionMethod, ZipArchive};

use super::Codec;
use crate::iq::Problem;
use crate::iq::error::invalid;
use crate::iq::info::Warnings;
use crate::iq::input::{Input, Window};

/// The most files that are looked at, and the most bytes in all their names.
const MAX_FILES: usize = 100_000;
const MAX_NAME_BYTES: usize = 16 << 20;

pub(in crate::iq) struct Archive {
    window: Window,
    pub(in crate::iq) members: Vec<Member>,
    name_bytes: usize,
    is_listed: bool,
    warnings: Warnings,
}

pub(in crate::iq) struct Member {
    pub(in crate::iq) path: PathBuf,
    /// Once it is unpacked.
    pub(in crate::iq) len: u64,
    offset: u64,
    packed_len: u64,
    /// Or why it cannot be unpacked.
    codec: Result<Option<Codec>, &'static str>,
}

impl Archive {
    pub(in crate::iq) fn begins(head: &[u8]) -> bool {
        is_zip(head) || head.get(257..262) == Some(b"ustar")
    }

    /// A stream is copied to a temporary file, since samples usually come before their metadata.
    pub(in crate::iq) fn open(mut input: Input, warnings: &Warnings) -> Result<Self, Problem> {
        let is_zip = is_zip(&input.peek(0, 4)?);
        let mut archive = Self {
            window: input.into_window()?,
            members: Vec::new(),
            name_bytes: 0,
            is_listed: true,
            warnings: warnings.clone(),
        };
        if !is_zip {
            archive.is_listed = archive.list_tar().is_ok();
        } else if let Err(error) = archive.list_zip() {
            let len = archive.window.len();
            invalid!(
                "it is cut off or damaged: its {len} bytes hold no whole zip archive: {error}"
            );
        }
        Ok(archive)
    }

    pub(in crate::iq) fn find(&self, path: &Path) -> Option<&Member> {
        self.members.iter().find(|member| member.path == path)
    }

    pub(in crate::iq) fn read(&self, member: &Member) -> Result<Input, Problem> {
        let packed = self.window.part(member.offset, member.packed_len);
        match member.codec {
            Ok(None) => Ok(packed),
            Ok(Some(codec)) => Ok(codec.unpack(packed, &self.warnings)),
            Err(why) => invalid!("{} is {why}: unpack it first", member.path.display()),
        }
    }

    pub(in crate::iq) fn is_whole(&self, member: &Member) -> bool {
        member.offset.saturating_add(member.packed_len) <= self.window.len()
    }

    /// The error for a file that should be in the archive.
    pub(in crate::iq) fn lacks(&self, what: impl std::fmt::Display) -> Problem {
        let len = self.window.len();
        let is_whole = self.is_listed && self.members.iter().all(|it| self.is_whole(it));
        Problem::Invalid(match is_whole {
            true => format!("the archive has no {what}"),
            false => format!("it is cut off or damaged: its {len} bytes hold no whole {what}"),
        })
    }

    /// Returns whether there is room for more.
    fn add(&mut self, member: Member) -> bool {
        self.name_bytes += member.path.as_os_str().len();
        // macOS adds a `._NAME` with the attributes of each file.
        let name = member.path.file_name().unwrap_or_default();
        if !name.as_encoded_bytes().starts_with(b".") {
            self.members.push(member);
        }
        self.members.len() < MAX_FILES && self.name_bytes < MAX_NAME_BYTES
    }

    fn list_tar(&mut self) -> io::Result<()> {
        let mut tar = tar::Archive::new(self.window.part(0, u64::MAX).into_reader());
        for entry in tar.entries_with_seek()? {
            let entry = entry?;
            let member = Member {
                path: entry.path()?.into_owned(),
                len: entry.size(),
                offset: entry.raw_file_position(),
                packed_len: entry.size(),
                codec: Ok(None),
            };
            if entry.header().entry_type().is_file() && !self.add(member) {
                break;
            }
        }
        Ok(())
    }

    fn list_zip(&mut self) -> Result<(), rawzip::Error> {
        let mut buffer = vec![0; rawzip::MAX_CENTRAL_DIRECTORY_RECORD_SIZE];
        let reader = self.window.part(0, u64::MAX).into_reader();
        let zip = ZipArchive::from_seekable(reader, &mut buffer)?;
        let mut entries = zip.entries(&mut buffer);
        while let Some(entry) = entries.next_entry()? {
            let (start, end) = zip.get_entry(entry.wayfinder())?.compressed_data_range();
            let name = String::from_utf8_lossy(entry.file_path().as_bytes()).replace('\\', "/");
            let member = Member {
                path: name.into(),
                len: entry.uncompressed_size_hint(),
                offset: start,
                packed_len: end.saturating_sub(start),
                codec: match entry.compression_method() {
                    _ if entry.flags().is_encrypted() => Err("encrypted"),
                    CompressionMethod::STORE => Ok(None),
                    CompressionMethod::DEFLATE => Ok(Some(Codec::Deflate(entry.crc32()))),
                    CompressionMethod::ZSTD => Ok(Some(Codec::Zstd)),
                    CompressionMethod::XZ => Ok(Some(Codec::Xz)),
                    _ => Err("compressed by another method than Deflate, xz or zstd"),
                },
            };
            if !entry.is_dir() && !self.add(member) {
                break;
            }
        }
        Ok(())
    }
}

fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04")
}
