//! gzip, xz and zstd, unpacked as they are read.

use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::iq::info::Warnings;
use crate::iq::input::{Input, Reader};
use crate::iq::names::has_ending;

/// The longest history that a stream may ask its decoder to keep. `xz -9` takes half of it.
const MAX_WINDOW_BYTES: u32 = 128 << 20;
pub(super) const ENDINGS: [&str; 4] = ["gz", "xz", "zst", "zstd"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::iq) enum Codec {
    Gzip,
    Xz,
    Zstd,
    Zlib,
    /// A member of a zip archive, with its CRC.
    Deflate(u32),
}

impl Codec {
    /// The codec of a file that begins with `head`.
    pub(in crate::iq) fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 8, 0..32, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // pzstd begins with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    /// The unpacked bytes. A stream that is cut off ends there, with a warning.
    pub(in crate::iq) fn unpack(self, input: Input, warnings: &Warnings) -> Input {
        let is_exhausted = Arc::new(AtomicBool::new(false));
        let source = Watched(input.into_reader(), Arc::clone(&is_exhausted));
        let source = BufReader::with_capacity(64 << 10, source);
        let (name, decoder): (_, Box<dyn Read + Send>) = match self {
            Self::Gzip => ("gzip", Box::new(MultiGzDecoder::new(source))),
            Self::Zlib => ("zlib", Box::new(ZlibDecoder::new(source))),
            Self::Deflate(crc) => {
                let reader = flate2::CrcReader::new(DeflateDecoder::new(source));
                ("zip", Box::new(Checked { reader, crc }))
            }
            Self::Xz => {
                let limit_kib = MAX_WINDOW_BYTES / 1024 + 1024;
                let reader = lzma_rust2::XzReader::new_mem_limit(source, true, limit_kib);
                ("xz", Box::new(reader))
            }
            Self::Zstd => ("zstd", Box::new(Zstd::new(source))),
        };
        Input::from_reader(Unpacked {
            name,
            decoder,
            count: 0,
            is_exhausted,
            warnings: warnings.clone(),
        })
    }
}

/// The name that a file would have once it is unpacked.
pub(in crate::iq) fn plain_name(path: &Path) -> PathBuf {
    match has_ending(path, &ENDINGS) {
        true => path.with_extension(""),
        false => path.to_owned(),
    }
}

/// Notes when a decoder asks for more than there is, which each reports in a way of its own.
struct Watched(Reader, Arc<AtomicBool>);

impl Read for Watched {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(bytes)?;
        self.1.store(count == 0, Relaxed);
        Ok(count)
    }
}

struct Unpacked {
    name: &'static str,
    decoder: Box<dyn Read + Send>,
    count: u64,
    is_exhausted: Arc<AtomicBool>,
    warnings: Warnings,
}

impl Read for Unpacked {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let (name, count) = (self.name, self.count);
        match self.decoder.read(bytes) {
            Ok(read) => {
                self.count += read as u64;
                Ok(read)
            }
            Err(error)
                if self.is_exhausted.load(Relaxed)
                    && error.kind() != io::ErrorKind::InvalidInput =>
            {
                (self.warnings).add(format!("its {name} stream is cut off, after {count} bytes"));
                Ok(0)
            }
            Err(error) => Err(io::Error::other(format!(
                "its {name} stream cannot be unpacked beyond byte {count}: {error}"
            ))),
        }
    }
}

/// What flate2 says of a wrong checksum.
fn wrong_checksum() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, "the checksum is wrong")
}

struct Checked<R> {
    reader: flate2::CrcReader<R>,
    crc: u32,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        match self.reader.read(bytes)? {
            0 if self.reader.crc().sum() != self.crc => Err(wrong_checksum()),
            count => Ok(count),
        }
    }
}

/// Any number of zstd frames. ruzstd's own reader takes one, and leaves its checksum unchecked.
struct Zstd<R> {
    source: R,
    frame: FrameDecoder,
    /// It is reported once the bytes before it are out.
    error: Option<FrameDecoderError>,
}

impl<R: BufRead> Zstd<R> {
    /// An empty last block and a checksum, which make the decoder give up the window it holds back.
    const FORCED_END: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

    fn new(source: R) -> Self {
        let mut frame = FrameDecoder::new();
        frame.set_max_window_size(MAX_WINDOW_BYTES.into());
        Self {
            source,
            frame,
            error: None,
        }
    }

    /// Returns false at the end.
    fn next_frame(&mut self) -> io::Result<bool> {
        let stored = self.frame.get_checksum_from_data();
        if stored.is_some() && stored != self.frame.get_calculated_checksum() {
            return Err(wrong_checksum());
        }
        while !self.source.fill_buf()?.is_empty() {
            match self.frame.reset(&mut self.source) {
                Ok(()) => return Ok(true),
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => {
                    io::copy(&mut (&mut self.source).take(length.into()), &mut io::sink())?;
                }
                Err(error) => return Err(io::Error::other(error)),
            }
        }
        Ok(false)
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let one = || BlockDecodingStrategy::UptoBlocks(1);
        while self.frame.can_collect() == 0 {
            if let Some(error) = self.error.take() {
                return Err(io::Error::other(error));
            } else if self.frame.is_finished() {
                if !self.next_frame()? {
                    return Ok(0);
                }
            } else if let Err(error) = self.frame.decode_blocks(&mut self.source, one()) {
                let _ = self.frame.decode_blocks(&Self::FORCED_END[..], one());
                self.error = Some(error);
            }
        }
        self.frame.read(bytes)
    }
}
