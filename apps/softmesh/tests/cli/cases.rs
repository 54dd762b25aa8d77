//! The files in `testvectors/files`, each as another program saves it.

use std::io::Read;
use std::path::Path;

use flate2::read::GzDecoder;

use crate::desk::{Desk, assert_near};

/// A desk with a copy of each of these files. Texts are kept compressed.
pub(crate) fn desk_with(names: &[&str]) -> Desk {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../testvectors/files");
    let desk = Desk::new();
    for name in names {
        let bytes = std::fs::read(folder.join(name)).unwrap_or_else(|_| {
            let packed = std::fs::read(folder.join(format!("{name}.gz"))).unwrap();
            let mut text = Vec::new();
            GzDecoder::new(&packed[..]).read_to_end(&mut text).unwrap();
            text
        });
        desk.write(name, bytes);
    }
    desk
}

#[test]
fn each_recording_gives_its_frames_rate_and_centre_without_a_flag() {
    for (name, center_hz) in [
        ("HackRF-20240101-2_437GHz-30_72MSps.complex", Some(2437e6)),
        ("analyser.iq.tar", None),
        ("gnuradio-file-meta.cfile", Some(2437e6)),
        ("keysight.csv", Some(2437e6)),
        ("matlab.mat", None),
        ("nanoseconds.csv", None),
        ("packed.sigmf.gz", None),
        ("sdrangel.sdriq", Some(2437e6)),
        ("tektronix.csv", Some(2437e6)),
    ] {
        let desk = desk_with(&[name, "all.frames"]);
        let run = desk.run(&format!("decode {name} --json --annotate a.sigmf-meta"));
        let run = run
            .ok()
            .warns_of_nothing()
            .says("13947 samples, 0.454 ms at 30.72 MS/s\n");
        assert_eq!(
            run.psdus().join("\n"),
            desk.text("all.frames").trim(),
            "{name}"
        );
        assert_eq!(desk.center_hz("a.sigmf-meta"), center_hz, "{name}");
    }
}

/// Their tags retune the radio and give a new time before the third frame. An earlier tag makes the
/// sink repeat a time.
#[test]
fn files_that_gnu_radio_wrote_give_frames_with_their_times_and_frequencies() {
    let desk = desk_with(&["gr-inline.dat", "gr-detached.dat", "gr-detached.dat.hdr"]);
    for name in ["gr-inline.dat", "gr-detached.dat", "gr-detached.dat.hdr"] {
        let run = desk.decodes(&format!("{name} --pcap a.pcap --threads 2"));
        assert_eq!(
            run.warns_of_nothing().numbers("sample"),
            [100.0, 901.0, 2703.0]
        );
        let pcap = desk.read("a.pcap");
        let mut pcap = pcap_file::pcap::PcapReader::new(&pcap[..]).unwrap();
        for (second, microseconds) in [
            (1_700_000_000, 250_004.0),
            (1_700_000_000, 250_036.0),
            (1_700_000_009, 2.0),
        ] {
            let time = pcap.next_packet().unwrap().unwrap().timestamp;
            assert_eq!(time.as_secs(), second);
            assert_near(&[f64::from(time.subsec_nanos()) / 1e3], microseconds, 1.0);
        }
        assert_eq!(
            desk.run(&format!("decode {name} --json --channel 36"))
                .psdus()
                .len(),
            1
        );
    }
    desk.pipe(desk.read("gr-inline.dat"), "decode - --json")
        .has_all_frames();
    desk.run("decode gr-detached.dat --pcap gr-detached.dat.hdr")
        .exits(1)
        .says("an input of this run");
}

#[test]
fn arrays_that_scipy_and_numpy_wrote_are_found_among_others() {
    for name in [
        "scipy-struct.mat",
        "scipy-columns.mat",
        "scipy-v4.mat",
        "numpy-complex.npz",
        "numpy-pair.npz",
    ] {
        let desk = desk_with(&[name]);
        desk.decodes(&format!("{name} --annotate a.sigmf-meta"))
            .warns_of_nothing();
        assert_eq!(desk.center_hz("a.sigmf-meta"), Some(2437e6), "{name}");
        desk.pipe(desk.read(name), "decode - --json --recording none")
            .exits(1);
    }
}

#[test]
fn frames_without_an_fcs_get_a_warning_or_an_fcs() {
    let desk = desk_with(&["no-fcs.hex", "wireshark-dump.txt"]);
    desk.run("encode no-fcs.hex -o a.cs8")
        .ok()
        .says("no frame has a right FCS")
        .says("--add-fcs");
    let whole = desk.text("no-fcs.hex").trim().to_owned() + "d0a66aca";
    for input in ["no-fcs.hex --add-fcs", "wireshark-dump.txt"] {
        desk.run(&format!("encode {input} -o a.cs8"))
            .ok()
            .warns_of_nothing();
        assert_eq!(desk.run("decode a.cs8 --json").psdus(), [&*whole]);
    }
}

#[test]
fn tsharks_dumps_give_the_frames_and_rates_of_its_capture() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.cs8 --rate 24").ok();
    desk.run("decode a.cs8 --pcap a.pcap").ok();
    for flags in [&["-x"][..], &["-x", "-P", "-V"]] {
        let Some(mut tshark) = softmesh_testkit::tshark() else {
            return;
        };
        let dump = tshark.args(flags).arg("-r").arg(desk.path("a.pcap"));
        desk.pipe(dump.output().unwrap().stdout, "encode - -o b.cs8")
            .ok();
        assert!(desk.read("a.cs8") == desk.read("b.cs8"), "{flags:?}");
    }
}
