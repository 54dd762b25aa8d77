use proptest::prelude::*;

use super::*;

const ACK: [u8; 10] = [0xd4, 0, 0, 0, 2, 0, 0, 0, 0, 1];

fn open(text: impl Into<Vec<u8>>) -> Result<Frames, Error> {
    Frames::from_reader(Cursor::new(text.into()), "in")
}

fn all_of(frames: Result<Frames, Error>) -> Result<Vec<Vec<u8>>, Error> {
    let (mut frames, mut psdus) = (frames?, Vec::new());
    while let Some(frame) = frames.read()? {
        psdus.push(frame.psdu.to_vec());
    }
    Ok(psdus)
}

fn read(text: impl Into<Vec<u8>>) -> Result<Vec<Vec<u8>>, Error> {
    all_of(open(text))
}

fn with_fcs(frame: &[u8]) -> Vec<u8> {
    let mut psdu = frame.to_vec();
    fcs::append(&mut psdu);
    psdu
}

/// `packet` in the style of Wireshark without and with text, of `hexdump -C`, or of xxd.
fn dump(packet: &[u8], style: usize) -> String {
    let line = |(index, bytes): (usize, &[u8])| {
        let groups = |size: usize, between: &str| {
            let group = |bytes: &[u8]| bytes.iter().map(|b| format!("{b:02x}{between}")).collect();
            let groups: Vec<String> = bytes.chunks(size).map(group).collect();
            groups.join(" ")
        };
        let shown = |&b: &u8| {
            if (32..127).contains(&b) {
                b as char
            } else {
                '.'
            }
        };
        let (at, text) = (16 * index, bytes.iter().map(shown).collect::<String>());
        match style {
            0 => format!("{at:04x}   {}\r\n", groups(1, "")),
            1 => format!("{at:04x}  {:47}   {text}\n", groups(1, "")),
            2 => format!("{at:08x}  {:49} |{text}|\n", groups(8, " ")),
            _ => format!("{at:08x}: {:39}  {text}\n", groups(2, "")),
        }
    };
    packet.chunks(16).enumerate().map(line).collect()
}

#[test]
fn bytes_may_be_written_in_many_ways() {
    let text = "\u{feff}# four times\r\nd40a\r\n\r\nD4 0A # again\rd4:0a\n0xd4, 0xa";
    assert_eq!(read(text).unwrap(), [[0xd4, 0x0a]; 4]);
    assert_eq!(read("0000 3a01").unwrap(), [[0, 0, 0x3a, 1]]);
}

#[test]
fn a_dump_gives_only_what_was_on_the_air() {
    let radiotap = [0, 0, 10, 0, 6, 0, 0, 0, 0, 48];
    let packet = dump(&[&radiotap[..], &ACK].concat(), 1);
    let body = dump(&[7; 40], 1);
    let text = format!(
        "    1 0.000000 ACK\nFrame (20 bytes):\n{packet}Decrypted CCMP data (40 bytes):\n{body}\n{packet}"
    );
    assert_eq!(read(&*text).unwrap(), vec![with_fcs(&ACK); 2]);
    let mut frames = open(text).unwrap();
    assert_eq!(
        frames.read().unwrap().unwrap().captured.rate_mbps,
        Some(24.0)
    );

    let association = [&[0, 0, 24, 0][..], &[2, 0, 0, 0, 0, 1].repeat(6)].concat();
    assert_eq!(read(dump(&association, 0)).unwrap(), [association]);
}

#[test]
fn a_missing_line_of_a_dump_is_named() {
    let error = read("0000  01 02\n0004  05 06\n").unwrap_err().to_string();
    assert!(error.starts_with("in: line 2: the dump goes on"), "{error}");
}

#[test]
fn an_fcs_is_added_where_no_right_one_is() {
    let text = [&ACK[..], &with_fcs(&ACK)].map(|it| dump(it, 0)).concat();
    let psdus = all_of(open(text).map(|frames| frames.adding_fcs(true)));
    assert_eq!(psdus.unwrap(), vec![with_fcs(&ACK); 2]);
    let longest = open("01".repeat(MAX_PSDU_LEN - 3));
    assert!(all_of(longest.map(|frames| frames.adding_fcs(true))).is_err());
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(400))]
    #[test]
    fn any_psdu_comes_back_and_nothing_panics(psdu in prop::collection::vec(any::<u8>(), 1..200)) {
        let text: String = psdu.iter().map(|byte| format!("{byte:02x}")).collect();
        let _ = read(psdu.clone());
        prop_assert_eq!(read(text).unwrap(), [psdu]);
    }

    #[test]
    fn a_dumps_text_is_never_taken_for_bytes(text in "( ?[ab01]{2}){1,30} ?", style in 0..4usize) {
        let psdu = text.into_bytes();
        prop_assert_eq!(read(dump(&psdu, style).repeat(2)).unwrap(), vec![psdu; 2]);
    }
}
