//! Rohde & Schwarz `.iq.tar`: an XML file that describes the samples beside it.

use std::io::Read;

use crate::iq::binary::Layout;
use crate::iq::error::invalid;
use crate::iq::format::Component;
use crate::iq::input::Input;
use crate::iq::{Container, Info, Problem, SampleFormat, as_utf8};

const ROOT: &str = "RS_IQ_TAR_FileFormat";
/// The XML holds previews too.
const MAX_XML_BYTES: u64 = 8 << 20;

pub(in crate::iq) fn begins(head: &[u8]) -> bool {
    let mut text = String::new();
    let _ = as_utf8(head).and_then(|mut reader| reader.read_to_string(&mut text));
    text.trim_start().starts_with('<') && text.contains(ROOT)
}

/// Gives the name of the file with the samples, and their layout there.
pub(in crate::iq) fn read_header(
    input: Input,
    info: &mut Info,
) -> Result<(String, Layout), Problem> {
    let mut text = String::new();
    (as_utf8(input.into_reader())?.take(MAX_XML_BYTES)).read_to_string(&mut text)?;
    let xml = roxmltree::Document::parse(text.trim_start())
        .map_err(|error| Problem::Invalid(format!("its R&S metadata is not valid XML: {error}")))?;
    let value = |name: &str| {
        let element = xml
            .descendants()
            .find(|node| node.tag_name().name() == name)?;
        Some(element.text()?.trim())
    };
    let required = |name: &str| {
        value(name).ok_or_else(|| Problem::Invalid(format!("its R&S metadata has no {name}")))
    };
    if let other @ ("real" | "polar") = required("Format")? {
        invalid!("its samples are {other}: export them as complex");
    }
    let format = SampleFormat::little_endian(match required("DataType")? {
        "int8" => Component::I8,
        "int16" => Component::I16,
        "int32" => Component::I32,
        "float32" => Component::F32,
        "float64" => Component::F64,
        other => invalid!("its DataType is {other:?}, which is no type of R&S"),
    });
    (info.container, info.format) = (Container::IqTar, Some(format));
    for name in ["Clock", "CenterFrequency", "DateTime"] {
        info.note_text(name, value(name).unwrap_or_default());
    }
    let count = |name| value(name)?.parse::<u64>().ok();
    let streams = count("NumberOfChannels").unwrap_or(1);
    info.streams = streams as usize;
    let mut layout = Layout {
        streams: info.streams,
        ..Layout::raw()
    };
    if let Some(samples) = count("Samples") {
        let stride = streams.saturating_mul(format.bytes_per_sample() as u64);
        layout.expect_len(samples.saturating_mul(stride));
    }
    match required("DataFilename")? {
        name if name.contains(['/', '\\']) => {
            invalid!("DataFilename must name a file in the same folder, but it is {name:?}")
        }
        name => Ok((name.to_owned(), layout)),
    }
}
