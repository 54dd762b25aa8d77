//! What users are told when their input is not as it should be.

use crate::desk::{Desk, ci16, cu8, pack, psdus};

#[test]
fn unreadable_recordings_are_named_with_the_cause_and_the_place() {
    let desk = Desk::new();
    let meta = |datatype: &str| format!("{{\"global\": {{\n\"core:datatype\": {datatype}}}}}");
    let bad_row = "1,2\n".repeat(30) + "3,x\n" + &"1,2\n".repeat(30);
    for (name, contents, message) in [
        ("a.cf32", "", "a.cf32: it is empty"),
        ("a.cf32", "abc", "a.cf32: it is cut off at byte 3"),
        (
            "a.wav",
            "RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x01",
            "a.wav: it is cut off at byte 21",
        ),
        ("a.mat", "MATLAB 5.0 MAT-file", "cut off at byte 19"),
        ("a.mat", "MATLAB 7.3 MAT-file", "'-v7'"),
        ("a.csv", &bad_row, "a.csv: line 31: \"x\" is not a number"),
        (
            "a.csv",
            "I,Q\n#N/A,2\nn/a,2\n1,2\n3,4\n",
            "line 2: \"#N/A\" is not a number",
        ),
        ("a.txt", "no\x20numbers\nhere\n", "line 1"),
        ("a.sigmf-data", "12345678", "metadata in a.sigmf-meta"),
        ("b.sigmf-meta", "", "b.sigmf-meta: it is empty"),
        (
            "b.sigmf-meta",
            &meta("\"cf32_le\"")[..20],
            "b.sigmf-meta: it is cut off at line 2",
        ),
        ("b.sigmf-meta", &meta("7"), "line 2"),
        ("b.sigmf-meta", &meta("\"rf32_le\""), "real samples"),
        (
            "b.sigmf-meta",
            &meta("\"cf32_le\""),
            "samples in b.sigmf-data",
        ),
    ] {
        desk.write(name, contents);
        desk.run(&format!("decode {name}")).exits(1).says(message);
    }
    desk.run("decode nowhere.cs16")
        .exits(1)
        .says("nowhere.cs16: No such file");
    desk.run("decode - --format ci16")
        .exits(1)
        .says("standard input: it is empty");
    desk.run("decode \x1b[2J.cs16").exits(1).says("\\u{1b}[2J");
}

#[test]
fn a_cut_recording_gives_its_frames_and_a_warning() {
    let desk = Desk::new();
    let bytes = ci16(&desk.values(""));
    desk.write("a.cs16", &bytes[..bytes.len() - 1]);
    let place = format!("middle of sample {}", bytes.len() / 4 - 1);
    let last = desk.decodes("a.cs16").says(&place).numbers("sample")[2];
    desk.pipe(
        bytes[..bytes.len() - 1].into(),
        "decode - --json --format ci16",
    )
    .has_all_frames()
    .says(&place);

    desk.write("a.cs16", &bytes[..4 * (last as usize + 1000)]);
    let run = desk.run("decode a.cs16 --json").ok();
    assert_eq!(
        run.says(&format!("frame that starts at sample {last}"))
            .psdus(),
        psdus()[..2]
    );
}

#[test]
fn a_wrong_guess_is_answered_with_the_flag_that_mends_it() {
    let desk = Desk::new();
    let values = desk.values("--rate 36 --snr-db 30");
    let swapped: Vec<f32> = values.chunks(2).flat_map(|iq| [iq[1], iq[0]]).collect();
    for (name, bytes, given, mend) in [
        ("a.cf32", ci16(&values), "", "--format ci16"),
        (
            "a.cs16",
            pack(&values, f32::to_le_bytes),
            "",
            "--format cf32",
        ),
        ("a.cs8", cu8(&values), "", "--format cu8"),
        (
            "slow.cs8",
            cu8(&desk.values("--snr-db 30")),
            "",
            "--format cu8",
        ),
        ("a.cs16", ci16(&swapped), "", "--swap-iq"),
        (
            "a.cs16",
            ci16(&desk.values("--sample-rate 25M")),
            "",
            "--sample-rate 25M",
        ),
        (
            "a.cs16",
            ci16(&desk.values("--sample-rate 20M --bandwidth 10")),
            "--sample-rate 20M",
            "--bandwidth 10",
        ),
        (
            "a.cs16",
            ci16(&desk.values("--sample-rate 40M --offset -10M")),
            "--sample-rate 40M",
            "--offset -10M",
        ),
    ] {
        desk.write(name, bytes);
        desk.run(&format!("decode {name} {given}"))
            .ok()
            .says(&format!("with {mend},"));
        desk.decodes(&format!("{name} {given} {mend}"))
            .warns_of_nothing();
    }
    desk.pipe(ci16(&swapped), "decode - --format ci16")
        .ok()
        .says("I and Q look swapped");
}

#[test]
fn a_type_that_nothing_tells_is_asked_for() {
    let desk = Desk::new();
    let bytes = ci16(&desk.values("--snr-db 30"));
    desk.write("usrp_samples.dat", &bytes);
    desk.run("decode usrp_samples.dat")
        .exits(1)
        .says("add --format ci16");
    desk.pipe(bytes[..2000].into(), "decode -")
        .exits(1)
        .says("--format");
    desk.pipe(bytes, "decode - --json")
        .has_all_frames()
        .says("--format ci16");
}

#[test]
fn noise_gives_no_frames_and_no_advice() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.cs16 --power-dbfs -100 --snr-db -80 --gap-us 2000")
        .ok();
    let run = desk.run("decode a.cs16").ok().says("0 frames decoded");
    assert!(
        run.stdout.is_empty() && !run.stderr.contains("--"),
        "{}",
        run.stderr
    );
}

#[test]
fn unreadable_frames_are_named_with_the_cause_and_the_place() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.cs8").ok();
    let pcap = desk.run("decode a.cs8 --pcap -").ok().stdout;
    let ethernet = [&pcap[..20], &[1], &pcap[21..]].concat();
    for (contents, message) in [
        (&b""[..], "in: it is empty"),
        (b"d400\n\nd4g0\n", "in: line 3: 'g'"),
        (b"d400\r\nd40", "in: line 2: an odd number"),
        (
            "00".repeat(4096).as_bytes(),
            "line 1: a PSDU has 4095 bytes at most",
        ),
        (&pcap[..10], "cut off at byte 10, in the file's header"),
        (&pcap[..200], "cut off at byte 200, in packet 2"),
        (&ethernet, "link type is 1"),
    ] {
        desk.write("in", contents);
        desk.run("encode in -o out.cf32").exits(1).says(message);
    }
    desk.run("encode nowhere -o out.cf32")
        .exits(1)
        .says("nowhere: No such file");
}

#[test]
fn wrong_usage_exits_with_2() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.cs8").ok();
    for (line, message) in [
        ("decode", "<FILE>"),
        ("decode a.cs8 --format wav", "cf32"),
        ("decode a.cs8 --sample-rate 20", "20M"),
        (
            "decode a.cs8 --sample-rate 10M --bandwidth 20",
            "--bandwidth",
        ),
        ("decode a.cs8 --bandwidth 0.05", "100 kHz"),
        ("decode a.cs8 --channel 1,15", "not an OFDM channel"),
        (
            "decode a.cs8 --channel 1,11 --sample-rate 40M",
            "does not fit",
        ),
        (
            "encode frames.hex -o b.cf32 --channel 1,2 --sample-rate 40M",
            "one channel",
        ),
        ("decode a.cs8 --bandwidth 80", "20, 10 or 5"),
        ("decode a.cs8 --threads 0", "--threads"),
        ("decode a.cs8 --json --pcap -", "standard output"),
        ("encode frames.hex -o b.cf32 --rate 7", "6, 9, 12"),
        ("encode frames.hex -o b.cf32 --mcs 8", "0 to 7"),
        ("encode frames.hex -o b.cf32 --phy vht --mcs 9", "40 MHz"),
        (
            "encode frames.hex -o b.cf32 --rate 1 --short-preamble",
            "no short preamble",
        ),
        (
            "encode frames.hex -o b.cf32 --rate 6 --ldpc",
            "only 802.11n and ac",
        ),
        (
            "encode frames.hex -o b.cf32 --scrambler-seed 128",
            "1 to 127",
        ),
        ("encode frames.hex -o b.cf32 --gap-us -1", "microseconds"),
        ("encode frames.hex -o b.cf32 --bits 0", "bits"),
        ("encode frames.hex -o b.wav", ".sigmf-data"),
    ] {
        desk.run(line).exits(2).says(message);
    }
}

#[test]
fn interference_that_leaves_no_frame_is_named_and_the_format_is_not_blamed() {
    let desk = Desk::new();
    for (flags, named) in [
        (
            "--spur -3.2M,20 --spur 5M,15 --snr-db -15",
            "a steady tone at -3.2 MHz",
        ),
        (
            "--bluetooth-db 30 --bluetooth-offset-hz 4M",
            "a narrow signal at +4.0 MHz",
        ),
        (
            "--bluetooth-db 30 --snr-db 0 --gap-us 1000",
            "a narrow signal that hops",
        ),
        (
            "--impulse-db 30 --impulses-per-s 3e5 --snr-db 5",
            "impulses",
        ),
    ] {
        desk.run(&format!(
            "encode frames.hex -o a.cf32 --rate 54 --power-dbfs -50 {flags}"
        ))
        .ok();
        let run = desk.run("decode a.cf32").ok();
        let said = &run.stderr;
        assert!(
            said.contains(&format!("it holds interference: {named}")),
            "{said}"
        );
        assert!(!said.contains("--format"), "{said}");
    }
}
