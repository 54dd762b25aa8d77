//! A write buffer that spares the kernel work. Most of `encode`'s time goes into the page cache.

use std::fs::File;
use std::io::{self, Write};

/// A pipe holds this much.
const PIPE_BLOCK_BYTES: usize = 64 << 10;
/// Writes of this size, at multiples of it, let the page cache use large pages.
const DISK_BLOCK_BYTES: usize = 512 << 10;
/// The most disk space that is reserved ahead of the data.
const MAX_RESERVE_BYTES: u64 = 32 << 20;

pub(super) struct Buffer {
    pub(super) file: File,
    bytes: Vec<u8>,
    block_bytes: usize,
    written: u64,
    /// How much of a new file has its space on the disk.
    reserved: Option<u64>,
}

impl Buffer {
    /// A buffer for a pipe, a device, or a file that is not ours.
    pub(super) fn for_stream(file: File) -> Self {
        Self {
            file,
            bytes: Vec::new(),
            block_bytes: PIPE_BLOCK_BYTES,
            written: 0,
            reserved: None,
        }
    }

    /// A buffer for an empty file of our own.
    pub(super) fn for_new_file(file: File) -> Self {
        Self {
            block_bytes: DISK_BLOCK_BYTES,
            reserved: Some(0),
            ..Self::for_stream(file)
        }
    }

    #[inline]
    pub(super) fn write_all(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while let Some((now, later)) = bytes.split_at_checked(self.block_bytes - self.bytes.len()) {
            self.bytes.extend_from_slice(now);
            self.reserve();
            self.flush()?;
            bytes = later;
        }
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        let outcome = self.file.write_all(&self.bytes);
        self.written += self.bytes.len() as u64;
        self.bytes.clear();
        outcome
    }

    /// Writes the rest, and gives back the space that was not needed.
    pub(super) fn finish(&mut self) -> io::Result<()> {
        self.flush()?;
        match self.reserved {
            Some(1..) => self.file.set_len(self.written),
            _ => Ok(()),
        }
    }

    /// Space that is taken in large pieces costs far less than space taken page by page.
    fn reserve(&mut self) {
        let needed = self.written + self.bytes.len() as u64;
        if let Some(reserved) = self
            .reserved
            .as_mut()
            .filter(|reserved| **reserved < needed)
        {
            *reserved = needed + needed.min(MAX_RESERVE_BYTES);
            // Where this fails the writes go on as usual, and report a full disk themselves.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fallocate(
                &self.file,
                rustix::fs::FallocateFlags::KEEP_SIZE,
                self.written,
                *reserved - self.written,
            );
        }
    }
}
