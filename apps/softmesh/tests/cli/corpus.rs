//! Outside recordings, captures and known answers.

use std::fs;
use std::path::{Path, PathBuf};

use softmesh_testkit::{corpus, tshark};

use crate::desk::{Desk, floats};

pub(crate) fn files_in(folders: &Path) -> Vec<PathBuf> {
    let list = |folder: &Path| {
        fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    list(folders).flat_map(|folder| list(&folder)).collect()
}

/// Copies `path` to the desk, and returns its name there.
pub(crate) fn borrow(desk: &Desk, path: &Path) -> String {
    let name = path.file_name().unwrap().to_str().unwrap();
    desk.write(name, fs::read(path).unwrap());
    name.to_owned()
}

#[test]
fn encode_reproduces_annex_g() {
    let Some(corpus) = corpus() else { return };
    let desk = Desk::new();
    let name = borrow(&desk, &corpus.join("iq/annex-g/G1_psdu.hex"));
    desk.run(&format!(
        "encode {name} -o g.cf32 --rate 36 --scrambler-seed 93 --gap-us 0"
    ))
    .ok();
    let ours = floats(&desk.read("g.cf32"));
    let theirs = floats(&fs::read(corpus.join("iq/annex-g/G24_packet.cf32")).unwrap());
    assert_eq!(ours.len(), theirs.len());
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    let scale = dot(&ours, &theirs) / dot(&ours, &ours);
    for (ours, theirs) in ours.chunks(2).zip(theirs.chunks(2)) {
        assert!((ours[0] * scale - theirs[0]).hypot(ours[1] * scale - theirs[1]) < 0.002);
    }
}

#[test]
fn decode_finds_all_257_listed_frames() {
    let Some(corpus) = corpus() else { return };
    let desk = Desk::new();
    let mut count = 0;
    for path in files_in(&corpus.join("iq")) {
        let is_recording = path.extension().is_some_and(|e| e == "cs16" || e == "cf32");
        let (true, Ok(listed)) = (
            is_recording,
            fs::read_to_string(path.with_extension("frames")),
        ) else {
            continue;
        };
        let name = borrow(&desk, &path);
        let run = desk.run(&format!("decode {name} --json")).ok();
        let mut found = run.psdus().into_iter();
        for psdu in listed.lines() {
            assert!(found.any(|found| found == psdu), "{name} lacks {psdu}");
            count += 1;
        }
        assert_eq!(
            run.frames().iter().any(|frame| frame["phy"] == "ht"),
            name.starts_with("dot11n"),
            "{}",
            run.stderr
        );
    }
    assert_eq!(count, 257);
}

#[test]
fn captures_come_back_through_the_air_as_tshark_saw_them() {
    let (Some(corpus), Some(_)) = (corpus(), tshark()) else {
        return;
    };
    let desk = Desk::new();
    let dissect = |name: &str, fields: &[&str]| {
        let mut command = tshark().unwrap();
        command
            .args(["-o", "wlan.check_checksum:TRUE", "-Tfields", "-r"])
            .arg(desk.path(name));
        command.args(fields.iter().flat_map(|field| ["-e", field]));
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    };
    // Without FCS, with FCS (some of them bad), and pcapng.
    for (path, bad) in [
        ("linux/open-3node.pcap", 0),
        ("wireshark/wpa-Induction.pcap", 13),
        ("wireshark/wpa3-sae.pcapng", 0),
    ] {
        let name = borrow(&desk, &corpus.join("frames").join(path));
        desk.run(&format!("encode {name} -o air.cs16 --rate 54"))
            .ok()
            .warns_of_nothing();
        let run = desk
            .run("decode air.cs16 --all --json --pcap back.pcap")
            .ok();
        assert_eq!(
            run.frames()
                .iter()
                .filter(|frame| frame["fcs_ok"] == false)
                .count(),
            bad
        );
        let fields = [
            "wlan.fc",
            "wlan.addr",
            "wlan.seq",
            "wlan.tag.number",
            "data.len",
        ];
        let original = dissect(&name, &fields);
        assert_eq!(original.lines().count(), run.frames().len());
        assert!(original == dissect("back.pcap", &fields), "{name} differs");
    }
}
