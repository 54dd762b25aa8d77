//! Instruments' files, packing, and headers that give the rate and the centre.

use std::process::Command;

use crate::cases::desk_with;
use crate::desk::{Desk, ci16, pack, psdus};

const SIGNAL: &str = "--rate 36 --snr-db 30 --gap-us 10 --sample-rate 25M";

#[track_caller]
fn shell(desk: &Desk, line: &str) {
    let mut command = Command::new("sh");
    let status = command
        .args(["-ec", line])
        .current_dir(desk.path(""))
        .status();
    assert!(status.unwrap().success(), "{line}");
}

/// Checks the frames, and that the rate and the centre came from the file.
#[track_caller]
fn says_all(desk: &Desk, name: &str) {
    desk.decodes(&format!("{name} --annotate out.sigmf-meta"))
        .warns_of_nothing()
        .says("at 25 MS/s\n");
    assert_eq!(desk.center_hz("out.sigmf-meta"), Some(5180e6), "{name}");
}

fn blue(values: &[f32], is_detached: bool) -> [Vec<u8>; 3] {
    let data = pack(values, |x| ((x * 32768.0) as i16).to_be_bytes());
    let keyword = [
        &24i32.to_be_bytes()[..],
        &[0, 16, 7, b'D'],
        &5180e6f64.to_be_bytes(),
        b"RF_FREQ\0",
    ]
    .concat();
    let (start, blocks) = if is_detached {
        (0.0f64, 1)
    } else {
        (512.0, 1 + data.len().div_ceil(512))
    };
    let mut header = vec![0; 512];
    for (at, bytes) in [
        (0, &b"BLUEIEEEIEEE"[..]),
        (15, &[is_detached.into()]),
        (24, &(blocks as i32).to_be_bytes()),
        (31, &[24]),
        (32, &start.to_be_bytes()),
        (40, &(data.len() as f64).to_be_bytes()),
        (48, b"\0\0\x03\xe8CI"),
        (264, &4e-8f64.to_be_bytes()),
    ] {
        header[at..at + bytes.len()].copy_from_slice(bytes);
    }
    [header, data, keyword]
}

#[test]
fn instruments_files_give_their_rate_and_centre() {
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let [header, mut data, keyword] = blue(&values, false);
    data.resize(data.len().next_multiple_of(512), 0x7f);
    desk.write("a.cdif", [header, data, keyword].concat());
    let [header, data, keyword] = blue(&values, true);
    desk.write("b.tmp", [header, keyword].concat());
    desk.write("b.det", data);

    let data = ci16(&values);
    let tags = format!(
        "{{TYPE: SMU-WV,0}} {{EMPTYTAG-5:#}}{{:}}}}\n{{CLOCK:2.5E+07}}{{WAVEFORM-{}: #",
        data.len() + 1
    );
    desk.write("5.18GHz.wv", [tags.as_bytes(), &data, b"}"].concat());

    let two: Vec<u8> = data
        .chunks(4)
        .flat_map(|it| [it, &[0; 4]].concat())
        .collect();
    desk.write("c.complex.2ch.int16", two);
    desk.write("c.xml", format!(
        "<?xml version='1.0'?>\n<RS_IQ_TAR_FileFormat>\n<!-- <Clock>1</Clock> --><Samples>{}</Samples>\
         <Clock unit='Hz'>2.5e+007</Clock><Format>complex</Format><DataType>int16</DataType>\
         <NumberOfChannels>2</NumberOfChannels><DataFilename>c.complex.2ch.int16</DataFilename>\
         <UserData><CenterFrequency unit='Hz'>5.18e9</CenterFrequency></UserData></RS_IQ_TAR_FileFormat>",
        data.len() / 4
    ));
    shell(
        &desk,
        "tar cf c.iq.tar c.xml c.complex.2ch.int16; gzip -k a.cdif 5.18GHz.wv c.iq.tar",
    );
    for name in [
        "a.cdif",
        "a.cdif.gz",
        "b.tmp",
        "5.18GHz.wv",
        "5.18GHz.wv.gz",
    ] {
        says_all(&desk, name);
    }
    for name in ["c.xml", "c.iq.tar", "c.iq.tar.gz"] {
        says_all(&desk, &format!("{name} --stream 0"));
    }
}

#[test]
fn twelve_bits_are_unpacked_as_soapysdr_packs_them() {
    let desk = Desk::new();
    let words = desk
        .values(SIGNAL)
        .into_iter()
        .map(|x| (x * 32768.0) as i16 as u16 >> 4);
    let words: Vec<u16> = words.collect();
    let packed = |bytes: fn(u16, u16) -> [u16; 3]| -> Vec<u8> {
        words
            .chunks(2)
            .flat_map(|iq| bytes(iq[0], iq[1]).map(|it| it as u8))
            .collect()
    };
    desk.write("a.cs12", packed(|i, q| [i, q << 4 | i >> 8, q >> 4]));
    desk.write("b.bin", packed(|i, q| [i >> 4, i << 4 | q >> 8, q]));
    desk.decodes("a.cs12 --sample-rate 25M");
    desk.run("decode b.bin")
        .exits(1)
        .says("--format ci12_be and --sample-rate 25M");
}

#[test]
fn any_packing_goes_around_any_file() {
    let names = ["gr-inline.dat", "scipy-columns.mat", "numpy-pair.npz"];
    let desk = desk_with(&names);
    let values = desk.values(SIGNAL);
    desk.write("a_25Msps.cs16", ci16(&values));
    let rows = values.chunks(2).map(|iq| format!("{},{}\n", iq[0], iq[1]));
    desk.write(
        "a.csv",
        "XDelta,4e-8\n".to_owned() + &rows.collect::<String>(),
    );
    for name in names.into_iter().chain(["a_25Msps.cs16", "a.csv"]) {
        shell(
            &desk,
            &format!(
                "gzip -k {name}; xz -k0 {name}; zstd -q {name}; echo >README; zip -q {name}.zip README {name}; \
             tar czf {name}.tgz {name}.zst"
            ),
        );
        for ending in ["gz", "xz", "zst", "zip", "tgz"] {
            desk.decodes(&format!("{name}.{ending}")).warns_of_nothing();
        }
    }
    desk.pipe(desk.read("a.csv.zip"), "decode - --json")
        .has_all_frames();
    desk.decodes("a_25Msps.cs16.gz --format ci16 --threads 2");
}

#[test]
fn the_files_of_a_recording_find_each_other_when_packed() {
    let desk = desk_with(&["gr-detached.dat", "gr-detached.dat.hdr"]);
    desk.run(&format!("encode frames.hex -o a.sigmf-data {SIGNAL}"))
        .ok();
    shell(
        &desk,
        "zip -q a.zip a.sigmf-*; zip -q b.zip gr-*; zstd -q --rm a.sigmf-data; gzip gr-*",
    );
    for name in [
        "a.zip",
        "b.zip",
        "a",
        "a.sigmf-meta",
        "a.sigmf-data.zst",
        "gr-detached.dat.gz",
    ] {
        desk.decodes(name).warns_of_nothing();
    }
    shell(
        &desk,
        "zip -q both.zip b.zip frames.hex; zip -qP secret locked.zip frames.hex",
    );
    desk.decodes("both.zip")
        .says("--recording chooses another (frames.hex)");
    desk.run("decode both.zip --recording frames.hex")
        .exits(1)
        .says("text without IQ");
    desk.run("decode locked.zip").exits(1).says("encrypted");
}

#[test]
fn packed_streams_may_be_joined_cut_or_damaged() {
    let desk = Desk::new();
    desk.write("a.cs16", ci16(&desk.values("--snr-db 30 --gap-us 1500")));
    for (tool, ending) in [("gzip", "gz"), ("xz -0", "xz"), ("zstd", "zst")] {
        shell(&desk, &format!("{tool} <a.cs16 >packed"));
        let (mut bytes, name) = (desk.read("packed"), format!("b.cs16.{ending}"));
        let decode = |bytes: &[u8]| {
            desk.write(&name, bytes);
            desk.run(&format!("decode {name} --json"))
        };
        assert_eq!(
            decode(&bytes.repeat(2)).ok().psdus(),
            [psdus(), psdus()].concat()
        );
        let cut = decode(&bytes[..bytes.len() * 7 / 10])
            .ok()
            .says("stream is cut off");
        assert_eq!(cut.psdus()[0], psdus()[0]);
        decode(&bytes[..12]).exits(1).says("stream is cut off");
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        decode(&bytes).exits(1).says("cannot be unpacked");
    }
}

#[test]
fn a_text_gives_its_rate_in_a_header_or_a_column_of_times() {
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let table = |head: &str, time: &dyn Fn(f64) -> String| {
        let row =
            |(n, iq): (usize, &[f32])| format!("{}{} ; {}\n", time(n as f64 * 4e-8), iq[0], iq[1]);
        head.to_owned() + &values.chunks(2).enumerate().map(row).collect::<String>()
    };
    for text in [
        table("# fs = 25 MS/s, fc = 5.18 GHz\n", &|_| String::new()),
        table(
            "Model;X\nSample Rate (MHz);25,0\nCenter Frequency;5180;MHz\nGain;20\n",
            &|_| String::new(),
        ),
        table("Frequency;5180000000\nt [\u{b5}s];I;Q\n", &|t| {
            format!("{:.3};", t * 1e6 - 7.0)
        }),
        table("Frequency;5.18 GHz\nTime;I;Q\n", &|t| match t < 1e-6 {
            true => format!("{:.0} ns;", t * 1e9),
            false => format!("{:.2}us;", t * 1e6),
        }),
        table("Frequency;5.18e9\nIndex;time_ms;I;Q\n-;-;-;-\n", &|t| {
            format!("{:.0};{:e};", t * 25e6, t * 1e3)
        }),
    ] {
        desk.write("a.csv", text);
        says_all(&desk, "a.csv");
    }
}

#[test]
fn half_a_signal_and_an_unreadable_date_are_named() {
    let desk = Desk::new();
    let values = desk.values("--rate 54 --gap-us 5");
    let column = |head: &str, row: &dyn Fn(usize, f32) -> String| {
        let rows = values
            .iter()
            .step_by(2)
            .enumerate()
            .map(|(n, &i)| row(n, i) + "\n");
        desk.write("a.csv", head.to_owned() + &rows.collect::<String>());
        desk.run("decode a.csv")
    };
    column("I\n", &|_, i| format!("{i}"))
        .exits(1)
        .says("one column of samples");
    column("", &|n, i| format!("{n},{i}"))
        .exits(1)
        .says("one column of samples");
    column("", &|_, i| format!("{i}"))
        .ok()
        .says("if that is I alone");
    column("", &|_, i| format!("{i},0"))
        .ok()
        .says("the signal is real");

    desk.run("encode frames.hex -o a.sigmf-data").ok();
    let mut meta = desk.json("a.sigmf-meta");
    meta["captures"][0]["core:datetime"] = "31/01/2024".into();
    desk.write("a.sigmf-meta", meta.to_string());
    desk.decodes("a")
        .says("the date \"31/01/2024\" cannot be read");
}

#[test]
fn an_unknown_header_is_skipped() {
    let desk = Desk::new();
    let file = [
        &b"ACME recorder 1.0\n\0"[..],
        &pack(&desk.values("--snr-db 30"), f32::to_le_bytes),
    ]
    .concat();
    desk.write("a.cf32", &file);
    desk.run("decode a.cf32").ok().says("with --skip-bytes 3,");
    let run = desk.decodes("a.cf32 --skip-bytes 19 --threads 2 --annotate a.sigmf-meta");
    assert_eq!(run.warns_of_nothing().numbers("sample")[0], 1000.0);
    desk.decodes("a.sigmf-meta").warns_of_nothing();
    desk.decodes("a.cf32 --skip-bytes 19").warns_of_nothing();
    desk.pipe(file, "decode - --json --skip-bytes 19")
        .has_all_frames();
    desk.run("decode a.cf32 --skip-bytes 99999999")
        .exits(1)
        .says("nothing follows");
}

#[test]
fn a_wrong_type_and_a_wrong_rate_are_found_together() {
    let desk = Desk::new();
    let bytes = ci16(&desk.values("--rate 24 --snr-db 25 --sample-rate 30.72M"));
    let mend = "--format ci16 and --sample-rate 30.72M";
    desk.write("a.cf32", &bytes);
    desk.run("decode a.cf32").ok().says(mend);
    desk.pipe(bytes, "decode - --json")
        .has_all_frames()
        .says(mend);
}
