//! Properties of all readers together.

use std::io::{self, Cursor, Read, Write};

use proptest::prelude::*;
use proptest::sample::Index;

use super::*;
use crate::{Bandwidth, Sample};

/// A pipe that gives a few bytes at a time.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = bytes.len().min(self.1);
        self.0.read(&mut bytes[..count])
    }
}

fn with_format(format: SampleFormat) -> ReadOptions {
    ReadOptions {
        format: Some(format),
        ..ReadOptions::default()
    }
}

fn from_pipe(bytes: &[u8], step: usize, options: &ReadOptions) -> Result<Recording, Error> {
    Recording::from_reader(Trickle(Cursor::new(bytes.to_vec()), step), "pipe", options)
}

fn from_file(bytes: &[u8], options: &ReadOptions) -> Result<Recording, Error> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    Recording::open(file.path(), options)
}

fn samples_of(recording: Result<Recording, Error>) -> Result<Vec<Sample>, Error> {
    let (mut recording, mut samples, mut block) = (recording?, Vec::new(), [Sample::ZERO; 100]);
    while let count @ 1.. = recording.read(&mut block)? {
        samples.extend(&block[..count]);
    }
    recording.warnings();
    Ok(samples)
}

fn rest_of(mut baseband: Baseband) -> Vec<Sample> {
    let mut samples = Vec::new();
    while let Some(block) = baseband.read().unwrap() {
        samples.extend(block);
    }
    samples
}

fn signal(count: usize) -> Vec<Sample> {
    (0..count)
        .map(|n| Sample::cis((n * n % 1009) as f32) * 0.7 + 0.2)
        .collect()
}

fn bytes_of(samples: &[Sample], format: SampleFormat) -> Vec<u8> {
    let mut writer = SampleWriter::new(Vec::new(), format);
    writer.write(samples).unwrap();
    writer.into_inner()
}

/// A small, valid file of each container, with 40 samples.
fn containers() -> [Vec<u8>; 4] {
    let data = bytes_of(&signal(40), SampleFormat::CI16);
    let wav = b"RF64\xff\xff\xff\xffWAVEds64\x10\0\0\0\0\0\0\0\0\0\0\0\xa0\0\0\0\0\0\0\0\
                fmt \x10\0\0\0\x01\0\x02\0\0\x2d\x31\x01\0\0\0\0\x04\0\x10\0data\xff\xff\xff\xff";
    let npy = b"\x93NUMPY\x01\0\x3b\0{'descr': '<i2', 'fortran_order': False, 'shape': (40, 2)}\n";
    let text: String = (0..40)
        .map(|n| format!("{n}e-7;\"0,{}5\";({}e-1)\r\n", n % 7, n % 3))
        .collect();
    let meta = br#"{"global":{"core:datatype":"ci16_le","core:num_channels":1,"core:offset":1},
        "captures":[{"core:sample_start":1},{"core:sample_start":9,"core:header_bytes":0}]}"#;
    let mut tar = tar::Builder::new(Vec::new());
    for (name, bytes) in [("a.sigmf-meta", &meta[..]), ("a.sigmf-data", &data)] {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        tar.append_data(&mut header, name, bytes).unwrap();
    }
    [
        [wav, &data[..]].concat(),
        [npy, &data[..]].concat(),
        text.into(),
        tar.into_inner().unwrap(),
    ]
}

#[test]
fn the_containers_to_be_damaged_are_whole() {
    for file in containers() {
        assert_eq!(
            samples_of(from_file(&file, &ReadOptions::default()))
                .unwrap()
                .len(),
            40
        );
    }
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(3000))]
    #[test]
    fn damage_gives_an_error_or_fewer_samples_than_bytes(
        kind in 0..4usize,
        edits in prop::collection::vec((0..160usize, prop_oneof![any::<u8>(), b'0'..=b'9', Just(255)]), 0..4),
        len in 1..3000usize,
    ) {
        let mut file = containers()[kind].clone();
        for (at, byte) in edits {
            // The archive's own header has a checksum; the metadata comes after it.
            file[at + if kind == 3 { 512 } else { 0 }] = byte;
        }
        file.truncate(len);
        let options = ReadOptions::default();
        for recording in [from_file(&file, &options), from_pipe(&file, 7, &options)] {
            prop_assert!(samples_of(recording).map_or(0, |samples| samples.len()) <= file.len());
        }
    }
}

/// The names and bytes of files that hold the same 40 samples at 25 MS/s.
fn small_files() -> Vec<(String, Vec<u8>)> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../testvectors/files/small");
    let entries = std::fs::read_dir(folder).unwrap().flatten();
    let named = |it: std::fs::DirEntry| {
        (
            it.file_name().into_string().unwrap(),
            std::fs::read(it.path()).unwrap(),
        )
    };
    let mut files: Vec<_> = entries.map(named).collect();
    files.sort();
    files
}

fn from_named_file(name: &str, bytes: &[u8]) -> Result<Recording, Error> {
    let mut file = tempfile::NamedTempFile::with_suffix(format!(".{name}")).unwrap();
    file.write_all(bytes).unwrap();
    Recording::open(file.path(), &ReadOptions::default())
}

#[test]
fn every_container_gives_the_exact_samples_and_the_rate() {
    let ramp: Vec<_> = (0..40)
        .map(|n| Sample::new(1.0, -0.5) * n as f32 / 64.0)
        .collect();
    assert!(small_files().len() >= 14);
    for (name, bytes) in small_files() {
        // Only its name tells a MAT-file of version 4.
        let pipe = (name != "v4.mat").then(|| from_pipe(&bytes, 5, &ReadOptions::default()));
        for recording in pipe.into_iter().chain([from_named_file(&name, &bytes)]) {
            assert_eq!(
                recording.as_ref().unwrap().info().sample_rate_hz,
                Some(25e6),
                "{name}"
            );
            assert_eq!(samples_of(recording).unwrap(), ramp, "{name}");
        }
    }
}

#[test]
fn damage_to_any_container_makes_up_no_samples() {
    let files = small_files();
    let edits = prop::collection::vec(
        (any::<Index>(), prop_oneof![any::<u8>(), 0..20u8, Just(255)]),
        0..4,
    );
    let cut = prop::option::weighted(0.3, any::<Index>());
    proptest!(softmesh_testkit::cases(6000), |(file in any::<Index>(), edits in edits, cut in cut)| {
        let (name, mut bytes) = file.get(&files).clone();
        // A tar archive ends in padding.
        let len = bytes.len().min(2048);
        for (at, byte) in edits {
            bytes[at.index(len)] = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |at| at.index(len)));
        for recording in [from_named_file(&name, &bytes), from_pipe(&bytes, 61, &ReadOptions::default())] {
            prop_assert!(samples_of(recording).map_or(0, |samples| samples.len()) <= bytes.len());
        }
    });
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(12))]
    #[test]
    fn every_type_comes_back_however_a_pipe_splits_it(step in 1..40usize) {
        let samples = signal(500);
        for format in SampleFormat::all() {
            let bytes = bytes_of(&samples, format);
            let read = samples_of(from_pipe(&bytes, step, &with_format(format))).unwrap();
            prop_assert_eq!(read.len(), samples.len());
            let half_step = if format.bytes_per_sample() == 2 { 0.004 } else { 0.00025 };
            prop_assert!(read.iter().zip(&samples).all(|(a, b)| (a - b).l1_norm() <= 2.0 * half_step));
        }
    }

    #[test]
    fn a_channels_samples_depend_only_on_their_position(
        sample_rate_hz in prop_oneof![Just(20e6), Just(30.72e6), 20e6..90e6],
        offset_hz in prop_oneof![Just(0.0), -1.7e6..1.7e6],
        share in prop_oneof![0.0..1.0, 0.9..1.0, 0.0..2e-4],
        step in 1..9000usize,
    ) {
        let mut samples = signal(100_000);
        samples[70_000].re = if sample_rate_hz == 20e6 { 0.0 } else { f32::NAN };
        let (bytes, options) = (bytes_of(&samples, SampleFormat::CF32), with_format(SampleFormat::CF32));
        let tuning = Tuning { sample_rate_hz, bandwidth: Bandwidth::Mhz20, offsets_hz: [offset_hz].into() };
        let whole = rest_of(Baseband::new(from_pipe(&bytes, step, &options).unwrap(), tuning.clone()).unwrap());
        let file = Baseband::new(from_file(&bytes, &options).unwrap(), tuning).unwrap();
        let start = (share * whole.len() as f64) as usize;
        prop_assert!(rest_of(file.fork(start as u64).unwrap()) == whole[start..]);
        prop_assert!(rest_of(file) == whole);
    }
}
