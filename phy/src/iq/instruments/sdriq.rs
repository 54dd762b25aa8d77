//! SDRangel's `.sdriq`: a header of 32 bytes that ends in its CRC.

use std::time::Duration;

use crate::iq::binary::{End, Layout};
use crate::iq::error::invalid;
use crate::iq::format::Component;
use crate::iq::wav::field;
use crate::iq::{Container, Info, Problem, SampleFormat};

const HEADER_BYTES: u64 = 32;
/// Old versions count seconds, and new ones milliseconds. In milliseconds, this was in 1973.
const LEAST_MILLISECONDS: u64 = 100_000_000_000;

/// It has no magic number, but its CRC serves as one.
pub(in crate::iq) fn begins(head: &[u8]) -> bool {
    let mut crc = flate2::Crc::new();
    crc.update(head.get(..28).unwrap_or_default());
    field(head, 28, 4) == Some(crc.sum().into()) && matches!(field(head, 20, 4), Some(16 | 24))
}

pub(in crate::iq) fn read_header(head: &[u8], info: &mut Info) -> Result<Layout, Problem> {
    let fields = [(0, 4), (4, 8), (12, 8), (20, 4), (28, 4)].map(|(at, len)| field(head, at, len));
    let [Some(rate), Some(center), Some(stamp), Some(bits), Some(_)] = fields else {
        invalid!(
            "it is cut off at byte {}, in its SDRangel header",
            head.len()
        );
    };
    info.format = Some(SampleFormat::little_endian(match bits {
        16 => Component::I16,
        24 => Component::Q23,
        _ => invalid!(
            "its SDRangel header is damaged: it gives {bits} bits a sample; --skip-bytes \
             {HEADER_BYTES} with --format and --sample-rate reads past it"
        ),
    }));
    if !begins(head) {
        (info.warnings)
            .add("its SDRangel header has a wrong CRC, so its values may be wrong".into());
    }
    info.container = Container::Sdriq;
    info.note_number("rate", rate as f64);
    info.note_number("frequency", center as f64);
    info.captures[0].time = match stamp {
        0 => None,
        1..LEAST_MILLISECONDS => Some(Duration::from_secs(stamp)),
        _ => Some(Duration::from_millis(stamp)),
    };
    Ok(Layout::after(HEADER_BYTES, End::BeforeTrailer(0)))
}
