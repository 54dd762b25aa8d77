//! Every kind of recording, written here by the format's own rules.

use serde_json::{Value, json};

use crate::desk::{Desk, assert_near, ci16, cu8, pack};

const SIGNAL: &str = "--rate 24 --snr-db 30";
const POWER_DBFS: f64 = -14.0;

fn sigmf(global: Value, captures: Value) -> String {
    json!({"global": global, "captures": captures, "annotations": []}).to_string()
}

fn chunk(name: &str, size: usize, body: &[u8]) -> Vec<u8> {
    let pad = &[0][..body.len() % 2];
    [name.as_bytes(), &(size as u32).to_le_bytes(), body, pad].concat()
}

/// A two-channel `fmt` chunk at 20 MS/s, extensible if `tag` is negative.
fn wav_format(tag: i16, bits: u16) -> Vec<u8> {
    let first = if tag < 0 { 0xfffe } else { tag as u16 };
    let mut fields = vec![
        first,
        2,
        20_000_000u32 as u16,
        (20_000_000 >> 16) as u16,
        0,
        0,
        bits / 4,
        bits,
    ];
    if tag < 0 {
        fields.extend([
            22,
            bits,
            3,
            0,
            tag.unsigned_abs(),
            0,
            0,
            0x10,
            0x80,
            0xaa00,
            0x3800,
            0x719b,
        ]);
    }
    let body: Vec<u8> = fields.into_iter().flat_map(u16::to_le_bytes).collect();
    chunk("fmt ", body.len(), &body)
}

fn riff(id: &str, chunks: &[&[u8]]) -> Vec<u8> {
    let body = [b"WAVE", chunks.concat().as_slice()].concat();
    chunk(id, body.len(), &body)
}

fn npy(descr: &str, fortran: &str, shape: String, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': {descr}, 'fortran_order': {fortran}, 'shape': {shape}, }}");
    [
        b"\x93NUMPY\x01\x00\x76\x00",
        format!("{header:117}\n").as_bytes(),
        data,
    ]
    .concat()
}

fn planes(values: &[f32]) -> Vec<f32> {
    (values
        .iter()
        .step_by(2)
        .chain(values.iter().skip(1).step_by(2)))
    .copied()
    .collect()
}

#[test]
fn all_fourteen_complex_sigmf_types_are_read_at_their_scale() {
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let wide = |x: f32| f64::from(x) * 2f64.powi(31);
    for (name, bytes) in [
        ("ci8", pack(&values, |x| [(x * 128.0).round() as i8 as u8])),
        ("cu8", cu8(&values)),
        ("ci16", ci16(&values)),
        (
            "cu16",
            pack(&values, |x| ((x * 32768.0 + 32768.0) as u16).to_le_bytes()),
        ),
        ("ci32", pack(&values, |x| (wide(x) as i32).to_le_bytes())),
        (
            "cu32",
            pack(&values, |x| (wide(x + 1.0) as u32).to_le_bytes()),
        ),
        ("cf32", pack(&values, f32::to_le_bytes)),
        ("cf64", pack(&values, |x| f64::from(x).to_le_bytes())),
    ] {
        let size = bytes.len() / values.len();
        let reversed = bytes
            .chunks(size)
            .flat_map(|value| value.iter().rev())
            .copied()
            .collect();
        let orders = if size == 1 {
            vec![("", bytes)]
        } else {
            vec![("_le", bytes), ("_be", reversed)]
        };
        for (order, bytes) in orders {
            desk.write("a.sigmf-data", bytes);
            desk.write(
                "a.sigmf-meta",
                sigmf(
                    json!({"core:datatype": format!("{name}{order}")}),
                    json!([]),
                ),
            );
            let run = desk.decodes("a.sigmf-meta").warns_of_nothing();
            assert_near(&run.numbers("power_dbfs"), POWER_DBFS, 0.6);
        }
    }
    for name in ["a.sigmf-data", "a", "a.sigmf-"] {
        desk.decodes(name);
    }
}

#[test]
fn sigmf_headers_trailers_datasets_and_channels_are_followed() {
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let second_of_two: Vec<f32> = values
        .chunks(2)
        .flat_map(|iq| [0.0, 0.0, iq[0], iq[1]])
        .collect();
    let bytes = ci16(&second_of_two);
    // The second capture begins within the first frame.
    let (first, second) = bytes.split_at(1500 * 8);
    desk.write(
        "a.dat",
        [b"header!", first, b"again", second, b"end"].concat(),
    );
    let global = json!({"core:datatype": "ci16_le", "core:dataset": "a.dat", "core:trailing_bytes": 3,
        "core:num_channels": 2, "core:offset": 70, "other:key": [1]});
    let captures = json!([
        {"core:sample_start": 70, "core:header_bytes": 7},
        {"core:sample_start": 1570, "core:header_bytes": 5},
    ]);
    desk.write("a.sigmf-meta", sigmf(global, captures));
    for name in ["a.sigmf-meta", "a.dat"] {
        let run = desk
            .decodes(&format!("{name} --stream 1"))
            .warns_of_nothing();
        assert_eq!(run.numbers("sample")[0], 1000.0);
    }
    desk.run("decode a").ok().says("--stream");
    desk.run("decode a --stream 2").exits(1).says("no stream 2");
}

#[test]
fn an_archive_is_read_from_a_file_or_a_pipe() {
    let desk = Desk::new();
    let meta = sigmf(
        json!({"core:datatype": "ci16_le", "core:sample_rate": 25e6}),
        json!([]),
    );
    let mut tar = tar::Builder::new(Vec::new());
    for (name, bytes) in [
        ("lab/a.sigmf-data", ci16(&desk.values("--sample-rate 25M"))),
        ("lab/a.sigmf-meta", meta.clone().into()),
        ("lab/b.sigmf-meta", meta.into()),
        ("lab/b.sigmf-data", vec![0; 4000]),
    ] {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        tar.append_data(&mut header, name, bytes.as_slice())
            .unwrap();
    }
    let archive = tar.into_inner().unwrap();
    desk.write("lab.sigmf", &archive);
    desk.decodes("lab.sigmf").says("--recording");
    desk.run("decode lab.sigmf --recording b")
        .ok()
        .says("1000 samples");
    desk.run("decode lab.sigmf --recording c")
        .exits(1)
        .says("lab/a, lab/b");
    desk.write("cut.sigmf", &archive[..9000]);
    desk.run("decode cut.sigmf").exits(1).says("cut off");
    desk.pipe(archive, "decode - --json").has_all_frames();
}

#[test]
fn raw_files_are_known_by_their_names() {
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let wide = desk.values("--sample-rate 40M --offset -10M");
    for (name, flags, bytes) in [
        ("a.CFILE", "", pack(&values, f32::to_le_bytes)),
        ("a.Sc16", "", ci16(&values)),
        ("a.cu8", "", cu8(&values)),
        (
            "a.sc16q11",
            "",
            pack(&values, |x| ((x * 2048.0) as i16).to_le_bytes()),
        ),
        ("a.cf32", "--format ci16", ci16(&values)),
        (
            "matlab.bin",
            "--format cf64 --planar",
            pack(&planes(&values), |x| f64::from(x).to_le_bytes()),
        ),
        (
            "gqrx_20240102_030405_2447000000_40000000_fc.raw",
            "--channel 6",
            pack(&wide, f32::to_le_bytes),
        ),
    ] {
        desk.write(name, bytes);
        let run = desk.decodes(&format!("{name} {flags}")).warns_of_nothing();
        assert_near(&run.numbers("power_dbfs"), POWER_DBFS, 0.6);
    }
}

#[test]
fn wav_files_are_read_with_their_quirks() {
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let data = |bytes: &[u8]| chunk("data", bytes.len(), bytes);
    let (pcm, shorts) = (wav_format(1, 16), ci16(&values));
    let three_bytes = pack(&values, |x| {
        *((x * 8_388_608.0) as i32)
            .to_le_bytes()
            .first_chunk::<3>()
            .unwrap()
    });
    let ds64 = chunk(
        "ds64",
        28,
        &[&[0; 8][..], &(shorts.len() as u64).to_le_bytes(), &[0; 12]].concat(),
    );
    let (junk, list) = (chunk("JUNK", 3, b"odd"), chunk("LIST", 6, b"INFO.."));
    for (file, has_wrong_size) in [
        (riff("RIFF", &[&junk, &pcm, &data(&shorts), &list]), false),
        (
            riff("RIFF", &[&wav_format(1, 8), &data(&cu8(&values))]),
            false,
        ),
        (
            riff("RIFF", &[&wav_format(-1, 24), &data(&three_bytes)]),
            false,
        ),
        (
            riff(
                "RIFF",
                &[&wav_format(-3, 32), &data(&pack(&values, f32::to_le_bytes))],
            ),
            false,
        ),
        (
            riff(
                "RF64",
                &[&ds64, &pcm, &chunk("data", usize::MAX, &shorts), &list],
            ),
            false,
        ),
        (riff("RIFF", &[&pcm, &chunk("data", 0, &shorts)]), false),
        (riff("RIFF", &[&pcm, &chunk("data", 1002, &shorts)]), true),
        (
            riff("RIFF", &[&pcm, &chunk("data", 1 << 30, &shorts)]),
            true,
        ),
    ] {
        desk.write("a.WAV", &file);
        for run in [
            desk.decodes("a.WAV"),
            desk.pipe(file, "decode - --json").has_all_frames(),
        ] {
            assert_near(&run.numbers("power_dbfs"), POWER_DBFS, 0.6);
            assert_eq!(
                run.stderr.contains("warning"),
                has_wrong_size,
                "{}",
                run.stderr
            );
            run.says(&format!(" {} samples", values.len() / 2));
        }
    }
}

#[test]
fn a_wav_files_centre_frequency_survives_its_32_bits() {
    let desk = Desk::new();
    let shorts = ci16(&desk.values(SIGNAL));
    let auxi = [
        &[0; 32][..],
        &(5_180_000_000u64 as u32).to_le_bytes(),
        &[0; 128],
    ]
    .concat();
    let chunks = [
        wav_format(1, 16),
        chunk("data", shorts.len(), &shorts),
        chunk("auxi", 164, &auxi),
    ];
    desk.write("a.wav", riff("RIFF", &[&chunks.concat()]));
    desk.decodes("a.wav --annotate a.sigmf-meta");
    assert_eq!(
        desk.json("a.sigmf-meta")["captures"][0]["core:frequency"],
        5180e6
    );
    desk.decodes("a.sigmf-meta")
        .warns_of_nothing()
        .says(&format!(" {} samples", shorts.len() / 4));
}

#[test]
fn numpy_arrays_are_read_in_every_arrangement() {
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let n = values.len() / 2;
    let floats = pack(&values, f32::to_le_bytes);
    for file in [
        npy("'<c8'", "False", format!("({n},)"), &floats),
        npy(
            "'>c16'",
            "False",
            format!("(1, {n})"),
            &pack(&values, |x| f64::from(x).to_be_bytes()),
        ),
        npy("'<i2'", "False", format!("({n}, 2)"), &ci16(&values)),
        npy(
            "'<i2'",
            "False",
            format!("(2, {n})"),
            &ci16(&planes(&values)),
        ),
        npy("'<f4'", "True", format!("(2, {n})"), &floats),
        npy(
            "[('re', '<i2'), ('im', '<i2')]",
            "False",
            format!("({n},)"),
            &ci16(&values),
        ),
    ] {
        desk.write("a.npy", file);
        desk.decodes("a.npy").warns_of_nothing();
    }
    desk.write("a.npy", npy("'|O'", "False", "(3,)".into(), b"pickle"));
    desk.run("decode a.npy").exits(1).says("complex64");
}

#[test]
fn text_is_read_as_spreadsheets_matlab_and_numpy_save_it() {
    type Row = fn(usize, f32, f32) -> String;
    let desk = Desk::new();
    let values = desk.values(SIGNAL);
    let styles: [(&str, Row); 12] = [
        ("", |_, i, q| format!("{i},{q}\n")),
        ("\u{feff}Bench 2\r\n\r\nI;Q\r\n", |_, i, q| {
            format!("{i:E};{q}\r\n").replace('.', ",")
        }),
        ("# numpy\n", |_, i, q| format!("{i:.8e} {q:.8e}\n")),
        ("time\tQ\tI\n", |n, i, q| {
            format!("{:e}\t{q}\t{i}\n", n as f64 / 20e6)
        }),
        ("", |n, i, q| format!("{n}, {i}, {q},\r")),
        ("\"re\",\"im\"\n", |_, i, q| {
            format!("\"{i}\",\"{q}\"\n").replace('.', ",")
        }),
        ("", |_, i, q| {
            format!("{:8}{:8}\n", (i * 32768.0) as i32, (q * 32768.0) as i32)
        }),
        ("% MATLAB\n", |_, i, q| {
            format!(
                "  {i:.5} {} {:.5}i\n",
                if q < 0.0 { '-' } else { '+' },
                q.abs()
            )
        }),
        ("", |_, i, q| format!(" ({i:e}{q:+e}j)\n")),
        ("", |_, i, q| format!("{i}{q:+}i,")),
        ("", |_, i, q| format!("{i} {q} ")),
        ("value\n", |_, i, q| format!("{i}\n{q}\n")),
    ];
    for (heading, row) in styles {
        let rows = values
            .chunks(2)
            .enumerate()
            .map(|(n, iq)| row(n, iq[0], iq[1]));
        let text = heading.to_owned() + &rows.collect::<String>();
        desk.write("a.csv", &text);
        let run = desk.decodes("a.csv").warns_of_nothing();
        assert_eq!(run.numbers("sample")[0], 1000.0, "{}", &text[..80]);
        assert_near(&run.numbers("power_dbfs"), POWER_DBFS, 0.6);
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        desk.pipe(utf16, "decode - --json").has_all_frames();
    }
}
