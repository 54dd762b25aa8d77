//! The files in `testvectors/files`, each as another program saves it.

use std::path::Path;

use crate::desk::Desk;

/// A desk with a copy of each of these files.
pub(crate) fn desk_with(names: &[&str]) -> Desk {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../testvectors/files");
    let desk = Desk::new();
    for name in names {
        desk.write(name, std::fs::read(folder.join(name)).unwrap());
    }
    desk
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
