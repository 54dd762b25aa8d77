//! tshark's reading of our handshakes.

use softmesh_mesh::wire::msa::KeyMessage;
use softmesh_testkit::tshark;

use super::courier::key_frame;
use super::meddling::recorded;
use crate::captures::capture_of;

#[test]
fn tshark_names_each_key_message_as_we_do_and_finds_nothing_malformed() {
    let Some(mut tshark) = tshark() else { return };
    let (air, frames) = recorded();
    let (file, _) = capture_of(&air);
    tshark.arg("-r").arg(file.path());
    tshark.args(["-Y", "eapol || _ws.malformed", "-T", "fields"]);
    tshark.args(["-e", "_ws.col.Info", "-e", "eapol.keydes.replay_counter"]);
    let theirs = String::from_utf8(tshark.output().unwrap().stdout).unwrap();

    let ours = frames.iter().filter_map(key_frame).map(|frame| {
        let name = match frame.message {
            KeyMessage::First => "Message 1 of 4",
            KeyMessage::Second => "Message 2 of 4",
            KeyMessage::Third => "Message 3 of 4",
            KeyMessage::Fourth => "Message 4 of 4",
            KeyMessage::GroupFirst => "Group Message 1 of 2",
            KeyMessage::GroupSecond => "Group Message 2 of 2",
        };
        format!("Key ({name})\t{}\n", frame.counter)
    });
    assert_eq!(theirs, ours.collect::<String>());
    assert!(theirs.contains("Group Message 2"));
}
