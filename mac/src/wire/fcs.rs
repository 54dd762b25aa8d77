//! The frame check sequence (7.1.3.7).

/// Its length in bytes.
pub const LEN: usize = 4;

/// Appends the FCS of `frame` to it.
pub fn append(frame: &mut Vec<u8>) {
    let fcs = crc32fast::hash(frame);
    frame.extend(fcs.to_le_bytes());
}

/// The frame without its FCS, if that is right.
pub fn strip(psdu: &[u8]) -> Option<&[u8]> {
    let (frame, fcs) = psdu.split_last_chunk::<LEN>()?;
    (crc32fast::hash(frame) == u32::from_le_bytes(*fcs)).then_some(frame)
}
