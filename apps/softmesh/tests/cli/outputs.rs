//! What `decode` and `encode` write, and what they leave alone.

use std::io::{Read, Write};
use std::process::Stdio;

use serde_json::json;
use softmesh_testkit::tshark;

use crate::desk::{Desk, ci16, data_frame, psdus};

#[test]
fn lines_show_good_frames_unless_all_or_none_are_wanted() {
    let desk = Desk::new();
    desk.write("two.hex", format!("{}\n0123456789", data_frame(40)));
    desk.run("encode two.hex -o a.cf32 --rate 18").ok();
    let lines = |flags: &str| {
        let run = desk.run(&format!("decode a.cf32 {flags}")).ok();
        let text = String::from_utf8(run.says("1 frame decoded; 1 with a bad FCS").stdout).unwrap();
        text.lines().map(str::to_owned).collect::<Vec<_>>()
    };
    let all = lines("--all");
    assert!(
        all[0].starts_with("  0.000050 s  18 Mb/s    40 B  SNR "),
        "{all:?}"
    );
    assert!(all[0].ends_with("dBFS  Data from 02:00:00:00:00:01 to 02:00:00:00:00:02"));
    assert!(all[1].ends_with("bad FCS"));
    assert_eq!(lines(""), all[..1]);
    assert!(lines("--quiet --all --json").is_empty());
}

#[test]
fn tshark_reads_time_rate_channel_and_fcs_from_our_pcap() {
    let Some(mut tshark) = tshark() else { return };
    let desk = Desk::new();
    let damaged = data_frame(40).replace("88b5", "88b6");
    desk.write("two.hex", format!("{}\n{damaged}", data_frame(40)));
    desk.run("encode two.hex -o a.sigmf-data --bandwidth 10 --rate 4.5 --channel 178 --gap-us 100")
        .ok();
    let mut meta = desk.json("a.sigmf-meta");
    meta["captures"][0]["core:datetime"] = json!("2001-09-09T07:16:40.5+05:30");
    desk.write("a.sigmf-meta", meta.to_string());
    desk.run("decode a --bandwidth 10 --all --pcap a.pcap").ok();

    tshark
        .args([
            "-o",
            "wlan.check_checksum:TRUE",
            "-Tfields",
            "-Eseparator=,",
            "-r",
        ])
        .arg(desk.path("a.pcap"));
    let fields = "frame.time_epoch radiotap.datarate radiotap.channel.freq radiotap.channel.flags \
                  wlan.fcs.status radiotap.dbm_antsignal _ws.malformed";
    let output = tshark
        .args(fields.split(' ').flat_map(|field| ["-e", field]))
        .output()
        .unwrap();
    // Wireshark files a bad FCS under "malformed".
    assert_eq!(
        String::from_utf8(output.stdout).unwrap(),
        "1000000000.500100000,4.5,5890,0x4140,1,,\n1000000000.500320100,4.5,5890,0x4140,0,,_ws.malformed\n"
    );
}

#[test]
fn a_capture_is_sent_again_at_its_own_rates() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.cs16 --rate 48").ok();
    let pcap = desk.run("decode a.cs16 --pcap -").ok().stdout;
    desk.pipe(pcap, "encode - -o b.cs16").ok();
    assert!(desk.read("a.cs16") == desk.read("b.cs16"));
}

#[test]
fn annotations_join_those_of_others_and_replace_our_own() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.sigmf-data --channel 36")
        .ok();
    let mut meta = desk.json("a.sigmf-meta");
    let theirs =
        json!({"core:sample_start": 1500, "core:label": "microwave oven", "lab:door": "open"});
    meta["annotations"]
        .as_array_mut()
        .unwrap()
        .push(theirs.clone());
    meta["global"]["core:hw"] = json!("a radio");
    desk.write("a.sigmf-meta", meta.to_string());

    let starts = desk.decodes("a --annotate a.sigmf-meta").numbers("sample");
    let after = desk.json("a.sigmf-meta");
    assert_eq!(
        (&after["global"], &after["captures"]),
        (&meta["global"], &meta["captures"])
    );
    let annotations = after["annotations"].as_array().unwrap();
    assert_eq!((annotations.len(), &annotations[1]), (4, &theirs));
    assert_eq!(
        annotations[2]["core:sample_start"].as_f64(),
        Some(starts[1])
    );
    assert_eq!(annotations[2]["core:sample_count"], 400 + 101 * 80);
    assert_eq!(annotations[2]["core:freq_lower_edge"], 5170e6);
    assert_eq!(annotations[2]["core:label"], "6 Mb/s 300 B");
}

#[test]
fn a_run_that_fails_leaves_every_file_as_it_was() {
    let desk = Desk::new();
    desk.write(
        "bad.hex",
        format!("{}\nnot hex", vec![data_frame(2000); 4].join("\n")),
    );
    desk.write("bad.csv", "1,2\n".repeat(99_000) + "oops\n1,2\n");
    desk.run("encode frames.hex -o in.cs8").ok();
    let (recording, outputs) = (
        desk.read("in.cs8"),
        ["a.cf32", "a.pcap", "a.sigmf-data", "a.sigmf-meta"],
    );
    outputs.iter().for_each(|name| desk.write(name, "precious"));
    let names = desk.names();
    for line in [
        "encode bad.hex -o a.cf32",
        "encode bad.hex -o a.sigmf-data",
        "encode bad.hex -o new.cf32",
        "decode nowhere.cf32 --pcap a.pcap",
        "decode bad.csv --pcap a.pcap --annotate a.sigmf-meta",
        "decode bad.csv --pcap a.pcap --threads 2",
        "decode in.cs8 --pcap a.pcap --annotate nowhere/a.sigmf-meta",
        "decode in.cs8 --pcap ./in.cs8",
        "encode frames.hex -o frames.hex",
    ] {
        desk.run(line).exits(1);
        assert_eq!(desk.names(), names, "{line}");
        assert!(
            outputs.iter().all(|name| desk.read(name) == b"precious"),
            "{line}"
        );
    }
    assert!(desk.read("in.cs8") == recording);
    assert_eq!(desk.read("frames.hex"), psdus().join("\n").as_bytes());
}

#[cfg(unix)]
#[test]
fn links_permissions_pipes_and_devices_stay_what_they_are() {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

    let desk = Desk::new();
    let expected = desk.run("encode frames.hex -o -").ok().stdout;
    desk.write("target", "old");
    fs::set_permissions(desk.path("target"), Permissions::from_mode(0o640)).unwrap();
    symlink("target", desk.path("link")).unwrap();
    desk.run("encode frames.hex -o link").ok();
    assert!(desk.path("link").is_symlink() && desk.read("target") == expected);
    assert_eq!(
        desk.path("target").metadata().unwrap().permissions().mode() & 0o777,
        0o640
    );

    let fifo = desk.path("fifo");
    assert!(
        std::process::Command::new("mkfifo")
            .arg(&fifo)
            .status()
            .unwrap()
            .success()
    );
    let reader = std::thread::spawn(move || fs::read(fifo).unwrap());
    desk.run("encode frames.hex -o fifo").ok();
    assert!(reader.join().unwrap() == expected);
    assert!(desk.path("fifo").metadata().unwrap().file_type().is_fifo());
    assert!(desk.run("encode frames.hex -o /dev/stdout").ok().stdout == expected);
}

#[test]
fn frames_from_a_pipe_come_out_while_it_is_still_open() {
    let desk = Desk::new();
    let samples = ci16(&desk.values("--rate 54"));
    let whole = desk
        .pipe(samples.clone(), "decode - --format ci16 --pcap -")
        .ok()
        .stdout;
    for threads in [1, 2] {
        let mut command = desk.command(&format!(
            "decode - --format ci16 --pcap - --threads {threads}"
        ));
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        child.stdin.as_ref().unwrap().write_all(&samples).unwrap();
        let mut live = vec![0; whole.len()];
        child
            .stdout
            .as_mut()
            .unwrap()
            .read_exact(&mut live)
            .unwrap();
        assert_eq!(live, whole);
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn a_reader_that_has_seen_enough_is_no_failure_and_costs_no_file() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.cs8").ok();
    for line in [
        "decode a.cs8",
        "decode a.cs8 --pcap a.pcap",
        "encode frames.hex -o -",
    ] {
        let closed = std::io::pipe().unwrap().1;
        let output = desk.command(line).stdout(closed).output().unwrap();
        assert!(output.status.success(), "{line}");
    }
    assert_eq!(
        desk.read("a.pcap"),
        desk.run("decode a.cs8 --pcap -").stdout
    );
}

#[test]
fn threads_change_no_byte_of_the_output() {
    let desk = Desk::new();
    // Over five million samples, which even a pipe spreads over three segments.
    let frames: Vec<String> = (0..330).map(|n| data_frame(40 + n * 619 % 4056)).collect();
    desk.write("many.hex", frames.join("\n"));
    for place in ["", "--sample-rate 25M --offset 3M"] {
        let channel = "--rate 24 --gap-us 90 --snr-db 10.5 --delay-spread-ns 30 --dc 0.1";
        desk.run(&format!("encode many.hex -o a.cs8 {channel} {place}"))
            .ok();
        let outputs = |input: &str, threads: u32| {
            let flags = format!(
                "--all --json --csi --pcap a.pcap --format ci8 --threads {threads} {place}"
            );
            let run = desk
                .pipe(desk.read("a.cs8"), &format!("decode {input} {flags}"))
                .ok();
            (
                run.stdout,
                desk.read("a.pcap"),
                run.stderr.replace("standard input", "a.cs8"),
            )
        };
        let alone = outputs("a.cs8", 1);
        assert!(
            alone.2.contains("with a bad FCS") && !alone.2.contains("\n0 frames"),
            "{}",
            alone.2
        );
        for (input, threads) in [("a.cs8", 2), ("a.cs8", 1000), ("-", 1), ("-", 2)] {
            assert!(
                outputs(input, threads) == alone,
                "{input} on {threads} threads {place}"
            );
        }
    }
}
