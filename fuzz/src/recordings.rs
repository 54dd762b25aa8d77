//! IQ files of every container, and the receiver behind them.

use std::io::Cursor;

use softmesh_phy::iq::{ReadOptions, Recording};
use softmesh_phy::{
    MAX_PSDU_LEN, Mcs, Rate, Receiver, ReceiverConfig, RxEvent, Sample, ScramblerSeed, Transmitter,
};

use crate::{Target, files};

const DATA: [u8; 64] = [0x31; 64];

/// The input's first byte holds the options.
pub(crate) const RECORDING: Target = Target {
    name: "recording",
    run: recording,
    seeds: || {
        let with_options = |file: Vec<u8>| [vec![0], file].concat();
        let files = containers()
            .into_iter()
            .chain(files("testvectors/files/small", ""));
        files.map(with_options).collect()
    },
};

pub(crate) const SIGMF: Target = Target {
    name: "sigmf",
    run: metadata,
    seeds: || files("testvectors", ".sigmf-meta"),
};

/// The input is cf32, so it also holds infinities and what is no number.
pub(crate) const RECEIVER: Target = Target {
    name: "receiver",
    run: receiver,
    seeds: || Rate::ALL.map(waveform).into(),
};

fn recording(input: &[u8]) {
    let [flags, file @ ..] = input else {
        return;
    };
    let mut options = ReadOptions::default();
    (options.swap_iq, options.planar) = (flags & 1 != 0, flags & 2 != 0);
    options.stream = usize::from(flags >> 2 & 3);
    options.skip_bytes = u64::from(flags >> 4 & 1) * 3;
    let recording = match flags >> 5 {
        0..4 => Recording::from_reader(Cursor::new(file.to_vec()), "input", &options),
        // Some containers are told by their names.
        named => {
            let ending = [".bin", ".mat", ".sdriq", ".hdr"][usize::from(named - 4)];
            let named = tempfile::NamedTempFile::with_suffix(ending).unwrap();
            std::fs::write(&named, file).unwrap();
            Recording::open(named.path(), &options)
        }
    };
    if let Ok(recording) = recording {
        drain(recording);
    }
}

fn metadata(input: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input.sigmf-meta");
    std::fs::write(&path, input).unwrap();
    std::fs::write(path.with_extension("sigmf-data"), DATA).unwrap();
    if let Ok(recording) = Recording::open(&path, &ReadOptions::default()) {
        assert!(drain(recording) <= DATA.len(), "more samples than bytes");
    }
}

/// Counts the samples. A compressed file may hold any number, so this stops at a limit.
fn drain(mut recording: Recording) -> usize {
    let (mut block, mut samples) = ([Sample::ZERO; 100], 0);
    while samples < 1 << 16
        && let Ok(len @ 1..) = recording.read(&mut block)
    {
        samples += len;
    }
    assert_eq!(recording.position(), samples as u64);
    assert!(recording.warnings().iter().all(|it| !it.is_empty()));
    let captures = &recording.info().captures;
    assert!(captures[0].start == 0 && captures.is_sorted_by_key(|it| it.start));
    samples
}

fn containers() -> Vec<Vec<u8>> {
    let wav =
        b"RIFF\x64\0\0\0WAVEfmt \x10\0\0\0\x01\0\x02\0\0\x2d\x31\x01\0\xb4\xc4\x04\x04\0\x10\0\
                data\x40\0\0\0";
    let npy = b"\x93NUMPY\x01\0\x3a\0{'descr': '<c8', 'fortran_order': False, 'shape': (8,), }\n";
    let meta = br#"{"global": {"core:datatype": "ci16_le"}, "captures": [], "annotations": []}"#;
    let archive = [
        tar_entry("a/a.sigmf-meta", meta),
        tar_entry("a/a.sigmf-data", &DATA),
    ];
    let texts = [
        "I,Q\r\n0.5,-0.25\r\n1e-3,2\r\n",
        "\u{feff}time;re;im\n0;0,5;-0,25\n1;0,1;2\n",
        "# capture\n(0.5-0.25j)\n(1+2j)\n",
        "0.5 - 0.25i, 1 + 2i, 3 + 0i\n",
        "12\t-7\n3\t4\n",
    ];
    let binary = [[&wav[..], &DATA].concat(), [&npy[..], &DATA].concat()];
    (binary.into_iter().chain([archive.concat()]))
        .chain(texts.map(Vec::from))
        .collect()
}

fn tar_entry(name: &str, content: &[u8]) -> Vec<u8> {
    let mut header = tar::Header::new_ustar();
    header.set_path(name).unwrap();
    header.set_size(content.len() as u64);
    header.set_cksum();
    let mut entry = [header.as_bytes(), content].concat();
    entry.resize(entry.len().next_multiple_of(512), 0);
    entry
}

fn receiver(input: &[u8]) {
    let parts = input.as_chunks().0.iter().copied().map(f32::from_le_bytes);
    let parts: Vec<_> = parts.collect();
    let samples = parts.as_chunks().0.iter();
    let samples: Vec<_> = samples.map(|&[re, im]| Sample::new(re, im)).collect();
    let frames = |chunk: usize| {
        let (mut receiver, mut frames) = (Receiver::new(ReceiverConfig::default()), Vec::new());
        let mut on_event = |event: RxEvent<'_>| {
            if let RxEvent::Frame(frame) = event {
                assert!(!frame.psdu.is_empty());
                // Only 802.11n and ac have longer PSDUs.
                if matches!(frame.tx.mcs, Mcs::Ofdm(_) | Mcs::Dsss(_)) {
                    assert!(frame.psdu.len() <= MAX_PSDU_LEN);
                }
                frames.push(frame.psdu.to_vec());
            }
        };
        (samples.chunks(chunk)).for_each(|it| receiver.push(it, &mut on_event));
        receiver.finish(&mut on_event);
        frames
    };
    assert_eq!(frames(usize::MAX), frames(37), "the chunks matter");
}

fn waveform(rate: Rate) -> Vec<u8> {
    let mut samples = vec![Sample::ZERO; 50];
    (Transmitter::new().modulate(&DATA[..20], rate, ScramblerSeed::default(), &mut samples))
        .unwrap();
    let parts = samples.iter().flat_map(|it| [it.re, it.im]);
    parts.flat_map(f32::to_le_bytes).collect()
}
